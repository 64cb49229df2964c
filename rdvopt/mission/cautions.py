"""What is refused, or worth a warning, in following bodies up to a horizon."""

import math
from collections.abc import Mapping

import numpy as np

from rdvopt.core.dates import format_date
from rdvopt.core.errors import warn
from rdvopt.core.units import DAY
from rdvopt.mission.body import Orbit
from rdvopt.mission.center import spoken
from rdvopt.mission.close_passes import closest_pass
from rdvopt.mission.ephemerides import outside_table, written_time
from rdvopt.mission.mean_elements import reentry_message
from rdvopt.mission.plausibility import warn_if_implausible
from rdvopt.mission.scenario import OrbitalScenario

#: Of the distance from the centre: ten times what the check allows a miss to be.
_COARSE = 1e-6
_LISTED = 8


def review_bodies(scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]) -> None:
    """`bodies` are keyed by their roles, which serve as names for those that have none."""
    named = {body.label(role): body for role, body in bodies.items()}
    for name, body in named.items():
        if body.ephemeris:
            _review_table(scenario, horizon, name, body)
    if scenario.epoch is not None:
        _review_reentries(scenario, scenario.epoch + horizon / DAY, named)
    states = {
        name: np.concatenate(body.state_at_epoch(scenario.mu))
        for name, body in named.items()
        if not body.has_ephemeris and body.longitude is None
    }
    if states:
        rows, names = np.array(list(states.values())), list(states)
        warn_if_implausible(rows, scenario.center.body, names.__getitem__)
    if not scenario.states_dynamics and (passes := close_passes(scenario, horizon, named)):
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
    miss, part = max((table.coarseness(scenario.mu) for table in tables), key=lambda pair: pair[1])
    if part > _COARSE:
        warn(
            f"between the rows of its table, {name} may be off by {miss:.2g} "
            f"{scenario.unit('km')}: the steps are long, or the motion is not smooth; get a table "
            "with shorter steps"
        )
    row = np.array(tables[0].states[:1])
    warn_if_implausible(row, scenario.center.body, lambda _: name)


def _review_reentries(scenario: OrbitalScenario, end: float, bodies: Mapping[str, Orbit]) -> None:
    for name, body in bodies.items():
        if body.mean_elements and (date := body.mean_elements.reentry(end)) is not None:
            gone = date <= (scenario.epoch or 0.0)
            when = "before the scenario's epoch" if gone else "within the horizon"
            scenario._refuse(
                f"{reentry_message(name, date)}, {when}; move the dates, or leave the body out"
            )


def close_passes(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]
) -> list[str]:
    """In words, the strongest first: the passes of planets that the bodies' conics leave out."""
    if scenario.epoch is None or not math.isfinite(horizon):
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
