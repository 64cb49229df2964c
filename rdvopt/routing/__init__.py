"""Routing problems, the searches for their plans, and their MILP. They know no orbit."""
