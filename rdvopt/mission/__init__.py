"""What all orbital scenarios share: bodies, limits, ends, and the check."""
