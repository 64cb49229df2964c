"""Burns and coasts between two bodies, and the searches for the cheapest."""
