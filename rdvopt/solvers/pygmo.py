"""pygmo's own algorithms."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rdvopt.core.errors import InputError, unknown
from rdvopt.solvers.islands import Archipelago, pygmo_error

_NO_EARLY_STOP = {"ftol": 1e-12, "xtol": 1e-12}
#: Each algorithm's settings where pygmo's own do not suit a run of many short rounds.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bee_colony": {"limit": 20},
    "cmaes": {"force_bounds": True, "memory": True, "sigma0": 0.25, **_NO_EARLY_STOP},
    "de": _NO_EARLY_STOP,
    "de1220": {"memory": True, **_NO_EARLY_STOP},
    "gaco": {"ker": 12},
    "gwo": {},
    "ihs": {},
    "mbh": {"stop": 4, "perturb": 0.2},
    "pso": {"memory": True},
    "pso_gen": {"memory": True},
    "sade": {"memory": True, **_NO_EARLY_STOP},
    "sea": {},
    "sga": {"m": 0.1},
    "simulated_annealing": {"n_range_adj": 1, "Ts": 1.0, "Tf": 1e-4},
    "xnes": {"force_bounds": True, "memory": True, **_NO_EARLY_STOP},
}


class Pygmo(Archipelago):
    """An archipelago of pygmo's evolutionary algorithms: sga, pso, sade, de1220, cmaes, mbh..."""

    name = "pygmo"

    #: One name, or several that the islands take in turn.
    algorithm: tuple[str, ...] = Field(("sade",), min_length=1)
    #: By algorithm, the arguments of its pygmo constructor. `force_bounds` is always on.
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"pygmo:{'+'.join(self.algorithm)}"

    def algorithm_of(self, island: int, generations: int, seed: int) -> Any:
        import pygmo

        name = self.algorithm[island % len(self.algorithm)]
        settings = _DEFAULTS[name] | {"seed": seed}
        if name == "mbh":
            inner = pygmo.compass_search(max_fevals=4 * generations, stop_range=1e-10)
            settings["algo"] = inner
        elif name != "simulated_annealing":
            settings["gen"] = generations
        return self._built(name, settings)

    @property
    def _fewest_islands(self) -> int:
        return len(self.algorithm)

    @property
    def _has_own_length(self) -> bool:
        return bool({"gen", "n_T_adj", "stop"} & self.options.get(self.algorithm[0], {}).keys())

    def _budgeted(self, evaluations: float, shape: tuple[int, ...], seed: int) -> Any:
        """Some follow a schedule, which must end with the budget."""
        import pygmo

        name, (size, variables) = self.algorithm[0], shape
        evaluations, settings = min(evaluations, 2**31), dict(_DEFAULTS[name])
        if name == "simulated_annealing":
            sweeps = max(evaluations / variables, 1)
            each = int(min(sweeps ** (1 / 3), 10))
            settings |= {"n_T_adj": math.ceil(sweeps / each**2), "n_range_adj": each}
            settings |= {"bin_size": each}
        elif name == "mbh":
            inner = pygmo.compass_search(max_fevals=50 * variables, stop_range=1e-10)
            settings |= {"algo": inner, "stop": 50, "perturb": 0.05}
        elif name in ("gwo", "gaco", "ihs"):
            settings["gen"] = math.ceil(evaluations / (1 if name == "ihs" else size))
        else:
            settings["gen"] = 2**31
        if name == "bee_colony":  # on a small budget, scouts find more than patience does
            settings["limit"] = int(np.clip(evaluations / size / 10, 1, 20))
        elif name == "cmaes":
            del settings["sigma0"]
        return self._built(name, settings | {"seed": seed})

    def _built(self, name: str, settings: dict[str, Any]) -> Any:
        import pygmo

        own = self.options.get(name, {})
        bounded = {"force_bounds": True} if "force_bounds" in settings else {}
        try:
            algorithm = getattr(pygmo, name)(**(settings | own | bounded))
        except TypeError:
            raise InputError(
                f"pygmo's {name} does not take the options {own}; see help(pygmo.{name})"
            ) from None
        except ValueError as error:
            raise pygmo_error(name, error) from None
        if hasattr(algorithm, "set_bfe"):
            algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
        return algorithm

    @field_validator("algorithm", mode="before")
    @classmethod
    def _split_names(cls, names: Any) -> Any:
        return names.split("+") if isinstance(names, str) else names

    @model_validator(mode="after")
    def _known_algorithms(self) -> Self:
        for name in self.algorithm:
            if name not in _DEFAULTS:
                raise InputError(unknown("algorithm", name, _DEFAULTS))
        for name in self.options:
            if name not in self.algorithm:
                raise InputError(f"options: {unknown('algorithm', name, self.algorithm)}")
        return self
