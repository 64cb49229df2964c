"""What is refused, or worth a warning, in following bodies up to a horizon."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from rdvopt.catalogues.plausibility import implausible
from rdvopt.core.dates import format_date
from rdvopt.core.errors import warn
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import spoken
from rdvopt.dynamics.close_passes import closest_pass
from rdvopt.dynamics.sgp4_elements import reentry_message
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.ephemerides import outside_table, written_time
from rdvopt.mission.scenario import OrbitalScenario

_LISTED = 8


def review_bodies(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]
) -> Iterator[str]:
    """Gives the warnings, and yields what would make an answer wrong.

    `bodies` are keyed by their roles, which serve as names for those that have none.
    """
    named = {body.label(role): body for role, body in bodies.items()}
    if scenario.center.body == "sun" and any(
        known_name(body) == "moon" for body in (*named.values(), *scenario.bodies().values())
    ):
        yield (
            "about the Sun, a flight to, from or past the Moon would leave out the gravity of the "
            'Earth; use the planet "earth", and plan the part near the Moon with center = "earth"'
        )
    for name, body in named.items():
        if body.ephemeris:
            _review_table(scenario, horizon, name, body)
    if scenario.epoch is not None:
        yield from _reentries(scenario, scenario.epoch + horizon / DAY, named)
    states = {
        name: np.array(body.ephemeris[0].states[0])
        if body.ephemeris
        else np.concatenate(body.state_at_epoch(scenario.mu))
        for name, body in named.items()
        if not body.planet and body.longitude is None
    }
    rows, names = np.array(list(states.values())).reshape(-1, 6), list(states)
    if found := implausible(rows, scenario.center.body, names.__getitem__):
        if found.is_astray and not scenario.states_dynamics:
            yield f'{found.message}, or state dynamics = "two-body" to leave other bodies out'
        else:
            warn(found.message)
    if passes := close_passes(scenario, horizon, named):
        warn(
            f"{_listed(passes)}. A body's orbit leaves that out, and is wrong on the far side of "
            "the pass from its epoch; use elements from the mission's side of the pass, or a table "
            "of states"
        )


def _listed(findings: list[str]) -> str:
    more = f"; and {len(findings) - _LISTED:,} more" if len(findings) > _LISTED else ""
    return "; ".join(findings[:_LISTED]) + more


def _review_table(scenario: OrbitalScenario, horizon: float, name: str, body: Orbit) -> None:
    tables, reached = body.ephemeris or (), -math.inf
    for first, last in sorted(table.reach for table in tables):
        if body.epoch + first <= max(reached, 0.0):
            reached = max(reached, body.epoch + last)
    if reached < horizon and not any(table.continued for table in tables):
        resumed = [t for table in tables if reached < (t := body.epoch + table.span[0]) < horizon]
        t = 0.0 if reached < 0 else (reached + min(resumed)) / 2 if resumed else horizon
        raise outside_table(body, t, scenario.center, scenario.epoch)
    if reached < horizon:
        span = " to ".join(
            written_time(body.epoch + t, scenario.center, scenario.epoch) for t in tables[0].span
        )
        warn(
            f"the table of {name} spans only {span}; all its states lie on one conic, "
            "which is followed outside that span"
        )


def _reentries(scenario: OrbitalScenario, end: float, bodies: Mapping[str, Orbit]) -> Iterator[str]:
    for name, body in bodies.items():
        if body.mean_elements and (date := body.mean_elements.reentry(end)) is not None:
            gone = date <= (scenario.epoch or 0.0)
            when = "before the scenario's epoch" if gone else "within the horizon"
            yield (f"{reentry_message(name, date)}, {when}; move the dates, or leave the body out")


def close_passes(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]
) -> list[str]:
    """In words, the strongest first: the passes of planets that the bodies' conics leave out."""
    if scenario.states_dynamics or scenario.epoch is None or not math.isfinite(horizon):
        return []
    start, findings = float(scenario.epoch), []
    for name, body in bodies.items():
        if body.has_ephemeris or body.longitude is not None or not body.is_placed:
            continue
        state = tuple(np.concatenate(body.state_at_epoch(scenario.mu)).tolist())
        own = start + body.epoch / DAY
        span = min(own, start), max(own, start + horizon / DAY)
        found = closest_pass(state, own, scenario.center.body or "", *span)
        if found and found.planet != name.lower():
            text = (
                f"{name} passes {float(f'{found.distance:.3g}'):,.0f} km from "
                f"{spoken(found.planet)} on {format_date(found.date)[:10]}, which changes its "
                f"velocity by about {found.kick:.2g} km/s"
            )
            findings.append((-found.kick, text))
    return [text for _, text in sorted(findings)]
