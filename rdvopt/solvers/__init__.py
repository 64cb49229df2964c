"""The back ends, as classes whose fields are their options. Each is imported on first use."""

from importlib import import_module
from typing import Any

#: Each built-in solver's name, with its module and class.
BUILT_IN = {
    "auto": ("registry", "Auto"),
    "chain": ("registry", "Chain"),
    "descent": ("local", "Descent"),
    "partition": ("local", "Partition"),
    "de": ("de", "DifferentialEvolution"),
    "interval": ("interval", "Interval"),
    "primer": ("primer", "Primer"),
    "ipopt": ("ipopt", "Ipopt"),
    "newton": ("newton", "Newton"),
    "shooting": ("shooting", "Shooting"),
    "labels": ("routing", "Labels"),
    "beam": ("routing", "Beam"),
    "anneal": ("routing", "Anneal"),
    "highs": ("highs", "Highs"),
    "cpsat": ("cpsat", "CpSat"),
    "ga": ("pygmo", "Ga"),
    "pygmo": ("pygmo", "Pygmo"),
    "pygmo:nsga2": ("nsga2", "Nsga2"),
    "pyomo": ("pyomo", "Pyomo"),
}
_MODULE_OF = {cls: module for module, cls in BUILT_IN.values()}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'rdvopt.solvers' has no attribute {name!r}")
    return getattr(import_module(f"rdvopt.solvers.{_MODULE_OF[name]}"), name)
