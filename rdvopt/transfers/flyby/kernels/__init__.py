"""Legs through flybys: their cost, and the searches on them."""
