"""Fuel against duration."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from rdvopt.core.errors import InputError
from rdvopt.core.report import labelled
from rdvopt.plots.style import BLUE, dress, new_figure
from rdvopt.reports.tables import Display


def plot_front(front: Any) -> Figure:
    """The table of `rdvopt.front`. Its steps show the least fuel found by each duration."""
    if not len(front):
        raise InputError("the front holds no answer to draw")
    model = front["result"].iloc[0].model
    unit, size = Display(model, front["duration"].max()).time
    is_powered = "propellant" in front
    fuel = front["propellant" if is_powered else "delta_v"]
    figure = new_figure(5.5, 3.6)
    axes = figure.subplots()
    axes.step(front["duration"] / size, fuel, "o-", where="post", color=BLUE, ms=3.5, lw=1)
    if fuel.max() > 20 * fuel.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.grid(linewidth=0.3, which="both")
    dress(
        axes,
        labelled("time of flight" if model.kind == "low-thrust" else "last arrival", unit),
        "propellant (kg)" if is_powered else labelled("delta-v", model.unit("km/s")),
        "Fuel against time",
    )
    return figure
