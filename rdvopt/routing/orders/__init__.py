"""Annealing on a timed graph: chains search the orders, and a recursion chooses the arcs."""
