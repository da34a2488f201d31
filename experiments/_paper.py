"""What the scripts that reproduce the four papers share: arguments, tables and figures."""

import argparse
import textwrap
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


class Paper:
    """Prints one paper's results, and saves its figures in the folder given by `--out`."""

    def __init__(self, name, description):
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("--out", type=Path, default=Path("out", name), metavar="DIR")
        self.out = parser.parse_args().out
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot write to {self.out}: {error.strerror}")
        print(f"{name}: figures go to {self.out}")
        say("The paper's images were not available. Figures follow its captions and text.")

    @contextmanager
    def figure(self, name, title, rows=1, columns=1, choice=""):
        """Yields the axes. `choice` says what we substituted, in print and on the image."""
        width = max(6.4, 4.2 * columns)
        figure = Figure((width, max(4.0, 2.7 * rows + 0.8)), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False).ravel()
        yield axes[0] if len(axes) == 1 else axes
        label = name.replace("_", " ").capitalize()
        figure.suptitle(f"{label}: {title}", fontsize="medium")
        if choice:
            note = textwrap.fill(f"Our choice: {choice}", round(15 * width))
            figure.supxlabel(note, fontsize="small", color="0.35")
        figure.savefig(self.out / f"{name}.png", dpi=110)
        say(f"{label} ({name}.png): {title}." + (f" Our choice: {choice}" if choice else ""))


def say(text):
    print("\n" + textwrap.fill(text, 100), flush=True)


def table(title, header, rows):
    cells = [header, *([x if isinstance(x, str) else f"{x:.6g}" for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    say(title)
    for row in cells:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)


def beside(published, computed):
    """Three cells: the printed text, our number, and a mark unless it rounds to that text."""
    mantissa, _, exponent = published.partition("e")
    last = int(exponent or 0) - len(mantissa.partition(".")[2])
    agrees = np.abs(float(published) - computed) <= 0.5 * 10.0**last
    return [published, float(computed), "" if agrees else "differs"]
