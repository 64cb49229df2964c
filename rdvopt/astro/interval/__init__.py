"""Outward-rounded interval arithmetic with gradients, and bounds on two-burn transfers."""
