"""Table 1 of Leeghim et al. (2013), and the effect of the weight on time."""

from collections.abc import Iterator

from benchmarks.common import Options, scenario, timed_solve
from rdvopt.core.report import Table

#: The target's true anomaly in degrees, which the paper omits, then its vx, vy, delta-v and time.
TABLE_1 = {
    "Hohmann": (313.069, 10.9353, 0.0, 0.9528, 1759.3),
    "case 1": (327.391, 10.8784, 0.8351, 1.2248, 1943.3),
    "case 2": (298.868, 10.8440, -1.0574, 1.3639, 1479.0),
    "case 3": (283.549, 10.3372, -2.6878, 2.7111, 1063.9),
}


def leeghim(anomaly: float, **changes):
    model = scenario("intercept")
    target = model.to_scenario()["target"] | {"true_anomaly": f"{anomaly} deg"}
    return model.replace(target=target, **changes)


def figures(result) -> tuple[float, float, float, float]:
    """The columns of Table 1."""
    burn = result.impulses[0]
    vx, vy, _ = result.model.state(result.model.chaser, burn.t)[1] + burn.dv
    return vx, vy, burn.size, result.encounters[0].t


def _cells(values) -> list[str]:
    return [*(f"{speed:z.4f}" for speed in values[:3]), f"{values[3]:.2f}"]


def run(options: Options) -> Iterator[Table]:
    timed_solve(scenario("intercept"))  # imports are no part of a solver's time
    columns = ["vx (km/s)", "vy (km/s)", "delta-v (km/s)", "time (s)"]
    rows = []
    for name, (anomaly, *published) in TABLE_1.items():
        rows.append([name, "paper", *_cells(published), ""])
        for solver in ("newton", "ipopt"):
            result, seconds = timed_solve(leeghim(anomaly), solver)
            rows.append([name, solver, *_cells(figures(result)), f"{seconds:.2f}"])
    yield Table("Leeghim et al., Table 1", ["row", "by", *columns, "CPU (s)"], rows)
    rows = []
    for weight in (0, 0.01, 1) if options.quick else (0, 0.001, 0.01, 0.1, 1):
        result, _ = timed_solve(leeghim(TABLE_1["case 2"][0], time_weight=weight), "newton")
        rows.append([f"{weight:g}", *_cells(figures(result))])
    yield Table("Case 2 with a weight on time", ["alpha (km2/s3)", *columns], rows)
