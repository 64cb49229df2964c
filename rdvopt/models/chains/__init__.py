"""Chains of burns and coasts: what the intercept and the multi-impulse transfer share."""
