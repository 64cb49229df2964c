"""What the MILP back ends share: read a Pyomo model, scale it, solve it, and verify the answer."""
