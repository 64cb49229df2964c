"""Orbits that meet the surface of the central body while they are followed."""

import math

from rdvopt.core.errors import InputError
from rdvopt.mission.body import Orbit
from rdvopt.mission.ephemerides import written_time
from rdvopt.mission.scenario import OrbitalScenario


def surface_fault(
    scenario: OrbitalScenario, name: str, body: Orbit, span: tuple[float, float], cure: str
) -> str | None:
    """Why a body cannot be followed from its epoch through a span of time, if it goes underground.

    `cure` says how to end the span sooner. A body that is underground at its epoch is an error.
    """
    center, mu, km = scenario.center, scenario.mu, f" {scenario.unit('km')}".rstrip()
    r, v = scenario.propagator.reference_state(body)
    surface, radius = (center.radius or 0.0) * (1 - 1e-9), math.hypot(*r)
    alpha, sigma = 2 / radius - float(v @ v) / mu, float(r @ v) / math.sqrt(mu)
    if radius < surface:
        hint = "; `a` is a radius, not an altitude" if alpha * surface > 1 else ""
        raise InputError(
            f"{name} is inside the central body, {radius:g}{km} from its centre against a "
            f"radius of {center.radius:g}{km}{hint}"
        )
    alpha = math.copysign(max(abs(alpha), 1e-8 / radius), alpha)  # a parabola has no mean anomaly
    e = math.sqrt(max((1 - radius * alpha) ** 2 + alpha * sigma**2, 0.0))
    if (periapsis := (1 - e) / alpha) >= surface * (1 - 1e-6):
        return None
    below = _time_from_periapsis(surface, alpha, e, mu)
    passage = body.epoch - math.copysign(_time_from_periapsis(radius, alpha, e, mu), sigma)
    period = math.tau / math.sqrt(mu * alpha**3) if alpha > 0 else math.inf
    last, following = (passage, passage + period) if sigma >= 0 else (passage - period, passage)
    rises, lands = last + below, following - below
    if span[0] >= rises and span[1] <= lands:
        return None
    what = f"the periapsis of {name}, {periapsis:g}{km}, is inside the central body"
    if span[1] > lands:
        when = written_time(lands, center, scenario.epoch)
        way = cure if lands > span[0] else "give a state from which it stays above ground"
        return f"{what}, and it lands at {when}; {way}"
    when = written_time(rises, center, scenario.epoch)
    return f"{what}, and it is underground until {when}; put t = 0 after that"


def _time_from_periapsis(radius: float, alpha: float, e: float, mu: float) -> float:
    """Kepler's equation, on the conic with the axis 1 / alpha (Vallado 2013, sec. 2.2)."""
    cosine = (1 - radius * alpha) / e
    if alpha > 0:
        anomaly = math.acos(min(max(cosine, -1.0), 1.0))
        return (anomaly - e * math.sin(anomaly)) / math.sqrt(mu * alpha**3)
    anomaly = math.acosh(max(cosine, 1.0))
    return (e * math.sinh(anomaly) - anomaly) / math.sqrt(-mu * alpha**3)
