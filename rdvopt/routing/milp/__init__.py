"""A timed graph, of one vehicle or of a fleet, as a MILP."""
