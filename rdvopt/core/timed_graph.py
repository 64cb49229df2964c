"""The formulation behind sequencing: arcs with a departure, an arrival and a cost."""

from dataclasses import dataclass

from rdvopt.core.formulations import Formulation


@dataclass(kw_only=True, eq=False)
class TimedGraph(Formulation):
    method = "timed_graph"
    title = "a timed graph"
