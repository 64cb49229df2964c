"""Prints the table of solvers.md from the code: python docs/solver_table.py"""

from pathlib import Path

import rdvopt
from rdvopt.solvers.matching import refusal
from rdvopt.solvers.registry import as_solver, solver_names

EXAMPLES = {
    "rendezvous": "leo-to-geo",
    "tour": "asteroids-4",
    "multi-arc-tsp": "ferry-round",
    "intercept": "intercept",
    "multi-impulse": "earth-venus-impulses",
    "gravity-assist": "voyager-2",
    "low-thrust": "earth-mars-low-thrust",
}


def table() -> str:
    folder = Path(__file__).parent.parent / "models"
    models = {kind: rdvopt.load(folder / f"{name}.toml") for kind, name in EXAMPLES.items()}
    lines = ["| Solver | Method | Models | Options |", "|---|---|---|---|"]
    for name in solver_names():
        solver = as_solver(name)
        taken = [kind for kind, model in models.items() if refusal(model, solver) is None]
        cells = [
            f"`{name}`",
            (solver.__doc__ or "").partition("\n")[0],
            "all" if len(taken) == len(models) else ", ".join(taken),
            ", ".join(f"`{option}`" for option in type(solver).model_fields),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
