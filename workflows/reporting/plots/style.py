"""The look that all plots share, and how they are saved. Nothing here uses pyplot."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ...runs import folder
from ...wording import plain

# The palette of Okabe and Ito (2008), which stays distinct with any common colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1F2933", "#66707A", "#E4E7EB"
DPI = 140

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A dollar sign in a user's label is a dollar sign.
    "text.usetex": False,
    "text.color": INK,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "figure.facecolor": "white",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.labelsize": 8.5,
    "axes.linewidth": 0.7,
    "axes.grid": False,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "grid.color": PALE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "cascadefit",  # The same run gives the same file.
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply our settings for a while. It also decorates a function."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # The SVG keeps such text, and the reader's browser has the font for it.
        warnings.filterwarnings("ignore", message="Glyph .* missing from|Matplotlib currently does")
        yield


class Plot(Figure):
    """A figure that keeps our settings whenever it is drawn, and shows itself in a notebook."""

    headroom = 0.0  # Inches above the figure that belong to its picture.

    def draw(self, renderer: RendererBase) -> None:
        with styled():  # Ticks are made only now.
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def rendered(figure: Figure, ending: str) -> bytes:
    """Return the contents of a "png" or "svg" file."""
    buffer = io.BytesIO()
    with styled():
        undated = {"Date": None} if ending == "svg" else None
        box = None
        if isinstance(figure, Plot) and figure.headroom:
            width, height = figure.get_size_inches()
            box = Bbox.from_bounds(0, 0, width, height + figure.headroom)
        figure.savefig(buffer, format=ending, dpi=DPI, metadata=undated, bbox_inches=box)
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | Path) -> list[Path]:
    """Save a figure as PNG and as SVG, and return the two files.

    Parameters
    ----------
    path
        The files' name without its ending. Its folder is created if need be.
    """
    path = Path(path).expanduser()
    stem = path.stem if path.suffix.lower() in (".png", ".svg") else path.name
    folder.make_folder(path.parent)
    files = [path.with_name(f"{stem}.{ending}") for ending in ("png", "svg")]
    for file in files:
        with folder.replacing(file) as partial:
            partial.write_bytes(rendered(figure, file.suffix[1:]))
    return files


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Break text into a few lines. Too long a text loses its middle: labels differ at the ends."""
    text = plain(text)
    if lines > 1 and len(text) > width:
        # Break before a unit in words, or else between clauses, where both parts then fit.
        for gap in (r" (?=\([^(]{3,}$)", r"(?<=[,:]) "):
            for found in reversed(list(re.finditer(gap, text))):
                if max(found.start(), len(text) - found.end()) <= width:
                    return f"{text[: found.start()]}\n{text[found.end() :]}"
    text = text.replace(" (%)", "\N{NO-BREAK SPACE}(%)")  # Never alone on a line.
    keep = min(len(text), width * lines)
    while True:
        half = keep // 2
        short = text if keep == len(text) else f"{text[:half]}…{text[half - keep + 1 :]}"
        if len(parts := textwrap.wrap(short, width)) <= lines:
            return "\n".join(parts).replace("\N{NO-BREAK SPACE}", " ")
        keep -= 1
