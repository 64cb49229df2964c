"""Outward-rounded interval arithmetic with gradients."""
