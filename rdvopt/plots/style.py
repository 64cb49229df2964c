"""The look that all figures share, set on each figure so that no global setting changes."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt.core.report import printable

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
GREY, INK = "#A3A9B0", "#222222"
FONT_SIZE = 8
#: For any text that holds a user's name: neither mathtext nor TeX may read it.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 28


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been loaded."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def vehicle_colour(vehicle: int | None) -> str:
    return COLOURS[(vehicle or 0) % len(COLOURS)]


def new_figure(width: float, height: float) -> Figure:
    """The size is in inches."""
    return _Figure(figsize=(width, height), dpi=100, layout="constrained", facecolor="white")


def dress(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    axes.set_xlabel(xlabel, fontsize=FONT_SIZE + 1, **LITERAL)
    axes.set_ylabel(ylabel, fontsize=FONT_SIZE + 1, **LITERAL)
    axes.set_title(title, fontsize=FONT_SIZE + 2, loc="left", **LITERAL)
    axes.tick_params(labelsize=FONT_SIZE, length=3, width=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(FONT_SIZE)
    for spine in axes.spines.values():
        spine.set_linewidth(0.6)


def add_legend(figure: Figure, columns: int = 6) -> None:
    """One legend under the figure, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    legend = figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        fontsize=FONT_SIZE,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set(**LITERAL)


def short(name: str) -> str:
    """A name that fits a label. Its end is kept, since that tells debris apart."""
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[:15]}…{name[-12:]}"
