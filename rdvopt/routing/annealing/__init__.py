"""Simulated annealing of a fleet's routes and dates."""
