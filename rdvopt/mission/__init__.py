"""What all orbital scenarios share: the centre, bodies, limits, and the re-flight."""
