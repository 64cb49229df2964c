"""Kernels of the indirect method for low thrust (Guo et al. 2011), with mu = 1."""
