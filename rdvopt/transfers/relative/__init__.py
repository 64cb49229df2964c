"""Proximity operations: burns in motion that is linearised about a target."""
