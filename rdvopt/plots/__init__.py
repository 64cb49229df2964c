"""Pictures, as matplotlib figures that need no display and no pyplot."""

from rdvopt.plots.answer import plot
from rdvopt.plots.cost_map import porkchop
from rdvopt.plots.style import save_figure

__all__ = ["plot", "porkchop", "save_figure"]
