"""The fuel-optimal low-thrust rendezvous with flybys of Guo et al. (2011)."""

from rdvopt.models.low_thrust.model import LowThrust

__all__ = ["LowThrust"]
