"""The direct method: collocation on a mesh, as Pyomo models."""
