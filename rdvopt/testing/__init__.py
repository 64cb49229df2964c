"""The conformance suite, for the built-in solvers and for your own."""

from rdvopt.testing.conformance import check_solver

__all__ = ["check_solver"]
