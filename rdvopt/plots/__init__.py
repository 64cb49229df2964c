"""Pictures, as matplotlib figures that need no display and no pyplot."""

from rdvopt.io.writing import save_figure
from rdvopt.plots.answer import plot, plot_front
from rdvopt.plots.cost_map import porkchop

__all__ = ["plot", "plot_front", "porkchop", "save_figure"]
