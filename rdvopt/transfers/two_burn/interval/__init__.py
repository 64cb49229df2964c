"""Rigorous bounds on two-burn transfers, over boxes of their dates."""
