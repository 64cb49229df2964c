"""Spacecraft rendezvous optimisation: one problem, any back end, every answer re-flown.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
importing the package starts no compiler and no back end.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "scenario": ["load", "load_result"],
    "solving": ["solve", "formulate"],
    "checking": ["check"],
    "bench": ["benchmark", "load_runs", "summarize", "rank_test"],
    "bench.report": ["plot_comparison", "write_report"],
    "export.pygmo_problem": ["to_pygmo"],
    "fronts": ["front"],
    "plots": ["plot", "porkchop", "plot_front"],
    "plots.cost_tables": ["porkchop_table", "launch_period"],
    "screening": ["screen"],
    "export.flight": ["write_csv", "write_oem"],
    "export.opm": ["write_opm"],
    "operations.replanning": ["replan"],
    "operations.margins": ["margins", "Margins"],
    "models.rendezvous": ["LambertRendezvous"],
    "models.tour": ["Tour"],
    "models.multi_arc_tsp": ["MultiArcTsp"],
    "models.intercept": ["Intercept"],
    "models.multi_impulse": ["MultiImpulse"],
    "models.gravity_assist": ["GravityAssist"],
    "models.low_thrust": ["LowThrust"],
    "models.proximity": ["Proximity"],
    "models.orbital": ["OrbitalModel"],
    "dynamics.force": ["Force"],
    "dynamics.forces": ["Forces"],
    "mission.body": ["Body"],
    "transfers.base": ["LegKind", "LegRequest", "FlownLeg"],
    "core.model": ["Model"],
    "core.solver": ["Solver"],
    "core.run": ["Run"],
    "core.result": ["Result"],
    "core.checks": ["Check"],
    "core.trajectory": ["Trajectory", "Impulse", "Encounter"],
    "core.formulations": ["BlackBox", "Nlp", "Milp", "Enclosure"],
    "routing.timed_graph": ["TimedGraph"],
    "routing.dated_routing": ["DatedRouting", "LegEstimate"],
    "routing.rules": ["Legs"],
    "routing.sequencing": ["RoutedVehicle"],
    "core.fields": ["Unit", "Length", "Speed", "Duration", "Instant", "Angle", "Mass"],
    "core.errors": ["InputError", "Unsupported", "ScenarioWarning"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_SUBPACKAGES = ["astro", "solvers", "testing"]
__all__ = [*_HOME_OF, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"rdvopt.{name}")
    if name in _HOME_OF:
        from rdvopt.core.descriptions import described

        thing = getattr(import_module(f"rdvopt.{_HOME_OF[name]}"), name)
        is_dataclass = isinstance(thing, type) and hasattr(thing, "__dataclass_fields__")
        globals()[name] = described(thing) if is_dataclass else thing
        return thing
    raise AttributeError(f"module 'rdvopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
