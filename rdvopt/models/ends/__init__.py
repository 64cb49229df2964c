"""The base of models that take a launch and an arrival."""
