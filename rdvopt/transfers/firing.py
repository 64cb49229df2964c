"""Burns as the corrector and the dispersed flights make them, in batches. The check has its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.limits import Spacecraft


def on_craft(forces: Forces, mass: float | None) -> Forces:
    """The forces on a spacecraft of this mass, if it is known and they may depend on it."""
    return replace(forces, mass=float(mass)) if mass and forces.unmodelled else forces


def burn_time(craft: Spacecraft, mass: Any, size: Any) -> Any:
    """How long the engine takes to give a delta-v to a mass; 0 for an impulse."""
    return -mass * np.expm1(-size / craft.exhaust_speed) / craft.mass_flow


def masses_before(craft: Spacecraft, sizes: Array) -> Array:
    """The mass before each burn of rows of sizes, and then the last."""
    spent = np.concatenate([0 * sizes[..., :1], np.cumsum(sizes, axis=-1)], axis=-1)
    return craft.mass / mass_ratio(spent, craft.exhaust_speed)


def burn_axes(states: Array, durations: Array, mu: float) -> Array:
    """Local axes at the middle of each burn, on the conic of the state at its start.

    With a negative duration the state is that at its end.
    """
    return local_axes(coasted(states, durations / 2, mu) if durations.any() else states)


def fired(
    forces: Forces, craft: Spacecraft, states: Array, spans: Array, directions: Array, mass: Any
) -> Array:
    """Rows (r, v) flown between two times each, either way, under full thrust.

    `directions` are inertial and of any length, and `mass` is that at the first time.
    """
    lengths = np.linalg.norm(directions, axis=-1, keepdims=True)
    thrusts = craft.mass_flow * craft.exhaust_speed * directions / np.maximum(lengths, 1e-300)
    engine = {"mass": mass, "exhaust_speed": craft.exhaust_speed}
    return forces.propagate(states, spans, None, thrusts[..., None, :], **engine).states[:, 1]
