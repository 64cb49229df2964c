"""Delta-v against duration."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from rdvopt.core.errors import InputError
from rdvopt.core.report import labelled
from rdvopt.mission.tables import Display
from rdvopt.plots.style import BLUE, dress, new_figure


def plot_front(front: Any) -> Figure:
    """The table of `rdvopt.front`. Its steps show the least delta-v found by each duration."""
    if not len(front):
        raise InputError("the front holds no answer to draw")
    model = front["result"].iloc[0].model
    unit, size = Display(model, front["duration"].max()).time
    figure = new_figure(5.5, 3.6)
    axes = figure.subplots()
    axes.step(
        front["duration"] / size, front["delta_v"], "o-", where="post", color=BLUE, ms=3.5, lw=1
    )
    if front["delta_v"].max() > 20 * front["delta_v"].min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.grid(linewidth=0.3, which="both")
    dress(
        axes,
        labelled("last arrival", unit),
        labelled("delta-v", model.unit("km/s")),
        "Fuel against time",
    )
    return figure
