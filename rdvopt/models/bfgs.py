"""The BFGS update, for searches that run from many starts at once."""

import numpy as np

from rdvopt.core.trajectory import Array


def updated_inverses(inverses: Array, steps: Array, changes: Array, growth: float = 1.0) -> Array:
    """Inverse Hessians after a step each. Where the cost bends downward they only grow."""
    bend = np.sum(steps * changes, axis=1)[:, None, None]
    per_bend = 1.0 / np.where(bend > 1e-30, bend, np.inf)
    turn = np.eye(steps.shape[1]) - per_bend * steps[:, :, None] * changes[:, None, :]
    kept = turn @ inverses @ turn.swapaxes(1, 2)
    added = per_bend * steps[:, :, None] * steps[:, None, :]
    return np.where(bend > 0, kept + added, growth * inverses)
