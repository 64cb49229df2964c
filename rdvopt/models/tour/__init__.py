"""The multi-target rendezvous of Bang and Ahn."""

from rdvopt.models.tour.model import Tour

__all__ = ["Tour"]
