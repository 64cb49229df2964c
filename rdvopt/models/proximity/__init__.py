"""Proximity operations."""

from rdvopt.models.proximity.model import Proximity

__all__ = ["Proximity"]
