"""Impulsive trajectories through a given sequence of planetary flybys."""

from rdvopt.models.gravity_assist.model import GravityAssist

__all__ = ["GravityAssist"]
