"""Transfers of up to N burns, after Santos et al. (2012)."""

from rdvopt.models.multi_impulse.model import MultiImpulse

__all__ = ["MultiImpulse"]
