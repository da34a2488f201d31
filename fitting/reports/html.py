"""Build one self-contained page from sections of text, tables and figures. All text is escaped."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jinja2
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

import seasonal

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fitting.reports"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_WIDE, _NARROW = (7.6, 3.2), (3.9, 2.9)  # inches, for a desktop and for a phone or half a row


class Picture(NamedTuple):
    caption: str
    wide: str | None
    narrow: str


class Section(NamedTuple):
    heading: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    pictures: Sequence[Picture] = ()
    bullets: Sequence[str] = ()
    alert: bool = False


def png(draw: Callable[[Axes], object], size: tuple[float, float] = _WIDE) -> bytes:
    figure, buffer = Figure(figsize=size, dpi=160), io.BytesIO()
    canvas = FigureCanvasAgg(figure)
    with mpl.rc_context({"text.usetex": False}):
        draw(figure.add_subplot())
        ConstrainedLayoutEngine().execute(figure)  # left to `savefig`, it would draw all twice
        canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def picture(caption: str, draw: Callable[[Axes], object], *, half: bool = False) -> Picture:
    """`draw(ax)` at each width, so that its labels stay legible on a phone."""

    def address(size: tuple[float, float]) -> str:
        return "data:image/png;base64," + base64.b64encode(png(draw, size)).decode()

    return Picture(caption, None if half else address(_WIDE), address(_NARROW))


def page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """Sections with nothing in them are left out."""
    filled = [s for s in sections if s.paragraphs or s.table or s.pictures or s.bullets]
    return _TEMPLATES.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=filled, version=seasonal.__version__
    )
