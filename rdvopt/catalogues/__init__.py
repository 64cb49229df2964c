"""Files of orbits: reading them, selecting their rows, and placing those in a scenario."""
