"""The time-open two-burn rendezvous of Chen et al. (2013)."""

from rdvopt.models.rendezvous.model import LambertRendezvous

__all__ = ["LambertRendezvous"]
