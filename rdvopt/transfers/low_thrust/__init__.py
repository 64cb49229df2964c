"""Legs flown under low thrust: the indirect method, the direct one, and their check."""
