"""Pictures, as matplotlib figures that need no display and no pyplot."""

from rdvopt.io.writing import save_figure
from rdvopt.plots.answer import plot
from rdvopt.plots.cost_map import porkchop

__all__ = ["plot", "porkchop", "save_figure"]
