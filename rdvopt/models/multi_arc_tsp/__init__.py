"""The travelling salesman problem with multiple arcs and arc time windows (Bang and Ahn, IV-B)."""

from rdvopt.models.multi_arc_tsp.model import MultiArcTsp

__all__ = ["MultiArcTsp"]
