"""Build one self-contained page from sections of text, tables and figures. All text is escaped."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import seasonal
from seasonal.internal import CHECK

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fitting.reports"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_WIDE, _NARROW = (7.6, 3.2), (3.9, 2.9)  # inches, for a desktop and for a phone or half a row
_SMALL = (2.6, 1.4)


class Picture(NamedTuple):
    caption: str
    wide: str | None
    narrow: str
    small: bool = False
    link: str = ""


class Section(NamedTuple):
    heading: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    pictures: Sequence[Picture] = ()
    bullets: Sequence[str] = ()
    alert: bool = False


def png(
    draw: Callable[[Axes], object], size: tuple[float, float] = _WIDE, box: Any = None
) -> bytes:
    """`box` places the axes, as shares of the figure. By default they are laid out to fit."""
    figure, buffer = (
        Figure(figsize=size, dpi=160, layout=None if box else "constrained"),
        io.BytesIO(),
    )
    canvas = FigureCanvasAgg(figure)
    with mpl.rc_context({"text.usetex": False}):
        draw(figure.add_subplot() if box is None else figure.add_axes(box))
        canvas.print_png(buffer, metadata={"Software": None})  # `savefig` would draw it twice
    return buffer.getvalue()


def _address(content: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(content).decode()


def picture(
    caption: str, draw: Callable[[Axes], object], *, half: bool = False, height: float = 0.0
) -> Picture:
    """`draw(ax)` at each width, so that its labels stay legible on a phone."""
    wide, narrow = ((width, height or usual) for width, usual in (_WIDE, _NARROW))
    return Picture(
        caption, None if half else _address(png(draw, wide)), _address(png(draw, narrow))
    )


def thumbnail(caption: str, draw: Callable[[Axes], object], link: str = "") -> Picture:
    """One of many small pictures. Their margins are fixed, which is quicker and lines them up."""
    return Picture(caption, None, _address(png(draw, _SMALL, (0.19, 0.14, 0.75, 0.82))), True, link)


def page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """Doubts about the input move to the top. Sections with nothing in them are left out."""
    doubts = [text for section in sections for text in section.bullets if CHECK in text]
    sections = [
        Section(
            "Check the input",
            bullets=[*dict.fromkeys(t.replace(CHECK, "") for t in doubts)],
            alert=True,
        ),
        *(s._replace(bullets=[text for text in s.bullets if CHECK not in text]) for s in sections),
    ]
    filled = [s for s in sections if s.paragraphs or s.table or s.pictures or s.bullets]
    return _TEMPLATES.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=filled, version=seasonal.__version__
    )
