"""Flight in full forces: against heyoka, brahe and GMAT, and the size of what is left out."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import erfa
import numpy as np
import pandas as pd
from sgp4.api import WGS72, Satrec

import rdvopt
from benchmarks.common import Options
from rdvopt.astro.orbits.elements import Elements, elements_to_state
from rdvopt.core.dates import JD_OF_MJD2000, from_tdb, parse_date
from rdvopt.core.report import Table
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.frames import EARTH_SPIN

#: EGM2008's own, which all the peers use.
MU = 398600.4415
EPOCH = "2024-05-10T00:00:00"
GRAVITY = {"drag_coefficient": 0, "reflectivity": 0}
#: The semi-major axis (km), the eccentricity and the inclination (deg).
ORBITS = {
    "400 km": (6778, 0.001, 51.6),
    "800 km": (7178, 0.001, 98.6),
    "geostationary": (42164, 0.0002, 0.05),
}


class _Coasting(rdvopt.OrbitalModel):
    def why_unsupported(self, forces: rdvopt.Forces) -> None:
        return None


def start_of(a: float, e: float, i: float) -> np.ndarray:
    elements = Elements(a * (1 - e * e), e, math.radians(i), 0.9, 0.3, 0.7)
    return np.concatenate(elements_to_state(elements, MU))


def forces_of(epoch: str = EPOCH, **settings: Any) -> rdvopt.Forces:
    center = {"body": "earth", "mu": f"{MU} km3/s2"}
    chaser = {"longitude": "0 deg"}
    return _Coasting(
        center=center, epoch=epoch, dynamics="full", forces=settings, chaser=chaser
    ).forces


def by_ours(state: np.ndarray, days: float, epoch: str = EPOCH, **settings: Any) -> np.ndarray:
    return forces_of(epoch, **settings).propagate(state, [0.0, days * DAY]).states[1]


def by_brahe(
    state: np.ndarray,
    days: float,
    drag: bool = False,
    sunlight: bool = False,
    pole: tuple[float, float, float] = (0.0, 0.0, 0.0),
    **more: Any,
) -> np.ndarray:
    """With our defaults, and with nothing that it would download.

    `pole` is x, y and UT1 - UTC: the order in which brahe 1.8 uses them, whatever its help says.
    """
    import brahe as bh

    bh.set_global_eop_provider(bh.StaticEOPProvider.from_values(*pole, 0.0, 0.0, 0.0))
    bh.set_global_space_weather_provider(
        bh.StaticSpaceWeatherProvider.from_values(3.0, 15.0, 150.0, 150.0, 0)
    )
    value, series = bh.ParameterSource.value, bh.EphemerisSource.LowPrecision
    air = bh.DragConfiguration(bh.AtmosphericModel.NRLMSISE00, value(10.0), value(2.2))
    light = bh.SolarRadiationPressureConfiguration(value(10.0), value(1.3), bh.EclipseModel.CONICAL)
    forces = bh.ForceModelConfig(
        gravity=bh.GravityConfiguration(20, 20, bh.GravityModelType.EGM2008_120),
        third_body=[
            bh.ThirdBodyConfiguration(b, series) for b in (bh.ThirdBody.SUN, bh.ThirdBody.MOON)
        ],
        drag=air if drag else None,
        srp=light if sunlight else None,
        mass=value(1000.0),
        **more,
    )
    method = bh.NumericalPropagationConfig.with_method(bh.IntegrationMethod.RKF78)
    method = method.with_abs_tol(1e-7).with_rel_tol(1e-13)
    start = bh.Epoch(f"{EPOCH}Z")
    flight = bh.NumericalOrbitPropagator(start, 1e3 * state, method, forces)
    flight.propagate_to(start + days * DAY)
    return flight.current_state()[:6] / 1e3


def metres(one: np.ndarray, other: np.ndarray) -> float:
    return 1e3 * math.dist(one[:3], other[:3])


def _least_seconds(flight: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    seconds = []
    for _ in range(5):
        began, end = time.process_time(), flight()
        seconds.append(time.process_time() - began)
    return end, min(seconds)


def _heyoka_flight(
    state: np.ndarray, days: float, tolerance: float, cut: float = 1e-3
) -> Callable[[], np.ndarray]:
    """At its cheapest: about the pole of the epoch, with short series for the Sun and the Moon."""
    import heyoka as hy

    date = parse_date(EPOCH)
    turn, spin = erfa.c2i06a(JD_OF_MJD2000, date + days / 2), EARTH_SPIN * hy.time
    angle = erfa.era00(JD_OF_MJD2000, from_tdb(date, "UTC")) + spin
    x, y, z, *velocity = variables = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    cos, sin = hy.cos(angle), hy.sin(angle)
    fixed = [cos * x + sin * y, cos * y - sin * x, z]
    ax, ay, az = hy.model.egm2008_acc(fixed, 20, 20, hy.expression(MU), hy.expression(6378.1363))
    pull, r = np.array([cos * ax - sin * ay, sin * ax + cos * ay, az]), np.array([x, y, z])
    centuries = (date - 0.5 + hy.time / DAY) / 36525
    moon = np.array(hy.model.elp2000_cartesian_fk5(centuries, cut))
    sun = -149597870.7 * np.array(hy.model.vsop2013_cartesian_icrf(3, centuries / 10, cut)[:3])
    for name, place in (("moon", turn @ moon), ("sun", turn @ sun)):
        apart = place - r
        pull += BODIES[name].mu * (
            apart * (apart @ apart) ** -1.5 - place * (place @ place) ** -1.5
        )
    first = (state.reshape(2, 3) @ turn.T).ravel()
    system = list(zip(variables, [*velocity, *pull], strict=True))
    flight = hy.taylor_adaptive(system, first, tol=tolerance, compact_mode=True)

    def flown() -> np.ndarray:
        flight.time, flight.state[:] = 0.0, first
        flight.propagate_until(days * DAY)
        return (flight.state.reshape(2, 3) @ turn).ravel()

    return flown


def _speeds() -> Table:
    state, forces, rows = start_of(*ORBITS["400 km"]), forces_of(**GRAVITY), []
    ours, seconds = _least_seconds(lambda: forces.propagate(state, [0.0, 5 * DAY]).states[1])
    # A force with a switch is flown by extrapolation, which is the reference here.
    idle = rdvopt.Force("none", lambda t, r, v, m, p: 0.0 * r, switch=lambda t, r, v, m, p: -1.0)
    error = metres(ours, by_ours(state, 5, acceleration=idle, **GRAVITY))
    rows.append(["rdvopt", f"{200 * seconds:.2f}", f"{error:.2g}", "", ""])
    if find_spec("heyoka"):
        flights = {t: _least_seconds(_heyoka_flight(state, 5, t)) for t in (1e-16, 1e-14, 1e-11)}
        for tolerance, (end, own) in [*flights.items()][1:]:
            figures = 200 * own, metres(end, flights[1e-16][0]), metres(end, ours), own / seconds
            rows.append([f"heyoka, tolerance {tolerance:g}", *(f"{x:.3g}" for x in figures)])
    else:
        rows.append(["heyoka is not installed: skipped", "", "", "", ""])
    forces = forces_of()
    seconds = _least_seconds(lambda: forces.propagate(state, [0.0, 5 * DAY]).states[1])[1]
    rows.append(["rdvopt, with drag and sunlight", f"{200 * seconds:.2f}", "", "", ""])
    columns = ["", "CPU ms a day", "own error (m)", "from ours (m)", "times our CPU"]
    return Table("Five days at 400 km: 20x20, the Sun and the Moon", columns, rows)


def _against_brahe() -> Table:
    rows = []
    for name, orbit in ORBITS.items():
        state = start_of(*orbit)
        ours, theirs = by_ours(state, 5, **GRAVITY), by_brahe(state, 5)
        row = [name, "", f"{metres(ours, theirs):.3g}"]
        if name == "geostationary" and find_spec("heyoka"):  # brahe's own Moon is too rough here
            row[1] = f"{metres(ours, _heyoka_flight(state, 5, 1e-14, 1e-5)()):.3g}"
        for key, off in (("drag", "reflectivity"), ("sunlight", "drag_coefficient")):
            effect = by_brahe(state, 5, **{key: True}) - theirs
            error = metres(by_ours(state, 5, **{off: 0}) - ours, effect)
            size = metres(effect, 0 * effect)
            row.append(f"{error / size:.2%} of {size:,.0f} m" if size > 1 else "")
        rows.append(row)
    columns = ["", "heyoka (m)", "brahe (m)", "brahe's drag", "brahe's sunlight"]
    return Table("From the peers after five days", columns, rows)


def _against_gmat(options: Options) -> Table:
    title, columns = "From GMAT", ["case", "day", "distance (m)", "share of drag's effect"]
    if (path := options.find("gmat_daily_states.csv")) is None:
        return Table(title, columns, [["skipped: no gmat_daily_states.csv in --data", "", "", ""]])
    cases = {
        "leo_iss_j2": {"degree": 2, **GRAVITY},
        "drag_iss_const": {"degree": 36, "ap": 4, "reflectivity": 0},
    }
    rows = []
    for case, table in pd.read_csv(path).groupby("case"):
        (first, *states), epoch = table.iloc[:, 3:].to_numpy(), table["epoch_utc"].iloc[0]
        for state, days in zip(states, table["elapsed_s"].iloc[1:] / DAY, strict=True):
            ours = by_ours(first, days, epoch, **cases[case])
            effect = metres(by_ours(first, days, epoch, **cases[case] | GRAVITY), ours)
            share = f"{metres(ours, state) / effect:.2%} of {effect / 1e3:.0f} km" if effect else ""
            rows.append([case, f"{days:.0f}", f"{metres(ours, state):,.1f}", share])
    return Table(title, columns, rows)


def _rounded(distance: float) -> str:
    return f"{round(float(f'{distance:.2g}'), 3):,g}"


def _kilometres(one: np.ndarray, other: np.ndarray) -> str:
    return " / ".join(map(_rounded, np.linalg.norm((one - other)[:, :3], axis=1)))


def _beyond_j2() -> Table:
    forces, times = forces_of(), DAY * np.array([0, 1, 25])
    starts, cheap = np.array([start_of(*orbit) for orbit in ORBITS.values()]), forces.cheap
    plain, rows = cheap.propagate(starts, times).states[:, 1:], []
    for force in forces.unmodelled:
        own = replace(cheap, perturbations=(*cheap.perturbations, force))
        flown = own.propagate(starts, times).states[:, 1:]
        rows.append([force.name, *map(_kilometres, flown, plain)])
    return Table("Each force added to J2: km after 1 / 25 d", ["", *ORBITS], rows)


def _ageing() -> Table:
    def by_sgp4(a: float, e: float, i: float, drag: float) -> np.ndarray:
        satellite, shape = Satrec(), (e, 0.0, math.radians(i), 0.0, 60 * math.sqrt(MU / a**3), 0.0)
        satellite.sgp4init(WGS72, "i", 0, parse_date(EPOCH) + 18263.0, drag, 0.0, 0.0, *shape)
        return np.array([satellite.sgp4_tsince(1440 * day)[1] for day in (1, 7, 30)])

    rows = [
        [name, _kilometres(by_sgp4(*ORBITS[name], 2e-4), by_sgp4(*ORBITS[name], 2.4e-4))]
        for name in ("400 km", "800 km")
    ]
    return Table("A TLE whose B* of 2e-4 is a sixth too small", ["", "km after 1 / 7 / 30 d"], rows)


def _left_out() -> Table:
    import brahe as bh

    arcsecond = math.radians(1 / 3600)
    tides = bh.TidesConfiguration(bh.PermanentTideConfig.AUTO, bh.SolidTideConfig())
    changes = {
        "a fifth more air": (by_ours, {"drag_coefficient": 2.64}),
        "F10.7 of 160 for 150": (by_ours, {"f107": 160}),
        "degrees 21 to 70": (by_ours, {"degree": 70}),
        "solid tides": (by_brahe, {"tides": tides}),
        "UT1 - UTC of 0.5 s": (by_brahe, {"pole": (0.0, 0.0, 0.5)}),
        "polar motion of 0.4 arcsec": (by_brahe, {"pole": (0.0, 0.4 * arcsecond, 0.0)}),
        "relativity": (by_brahe, {"relativity": True}),
        "Venus and Jupiter": (by_ours, {"third_bodies": ["sun", "moon", "venus", "jupiter"]}),
    }
    starts = [start_of(*orbit) for orbit in ORBITS.values()]
    plain = {fly: [fly(state, 5) for state in starts] for fly in (by_ours, by_brahe)}
    rows = [
        [name]
        + [
            _rounded(metres(fly(state, 5, **change), end))
            for state, end in zip(starts, plain[fly], strict=True)
        ]
        for name, (fly, change) in changes.items()
    ]
    return Table("What is left out: metres after five days", ["", *ORBITS], rows)


def run(options: Options) -> Iterator[Table]:
    yield _against_gmat(options)
    yield _against_brahe()
    yield _speeds()
    yield _beyond_j2()
    yield _ageing()
    if not options.quick:
        yield _left_out()
