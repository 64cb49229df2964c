"""Legs joined by flybys and stays, and the search of their dates and their order."""
