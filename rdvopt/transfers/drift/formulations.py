"""Until the models ask the table of methods."""

from dataclasses import replace

from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.mission.phases import ANOMALIES, CHASER
from rdvopt.transfers.drift.method import Drift


def _method(model, target, departures, arrivals, impulses, terms):
    problem = model.transfer(model.chaser, target, arrivals.latest, impulses)
    problem = replace(
        problem.within(departures, arrivals),
        destination=replace(problem.destination, is_matched=bool(terms.get("last_price", 1))),
        min_coast=terms.get("min_coast", 0.0),
        time_weight=terms.get("flight_price", 0.0),
        aim="time" if terms.get("hasty") else "energy" if terms.get("energy_price") else "delta-v",
    )
    if "max_axis" in terms:
        problem = problem.with_limits(max_semimajor_axis=terms["max_axis"])
    return Drift(problem)


def drift_burns(model, run, target, departures, arrivals, impulses, **terms):
    leg = _method(model, target, departures, arrivals, impulses, terms).start(run)
    return leg.impulses if leg else []


def black_boxes(model, run, target, departures, arrivals, impulses=2, **terms):
    name = target.label("target")

    def decode(leg):
        if leg is None:
            return None
        named = zip((CHASER, name), leg.anomalies, strict=True)
        anomalies = {body: anomaly for body, anomaly in named if anomaly is not None}
        burns, details = leg.impulses, {ANOMALIES: anomalies} if anomalies else {}
        met = [Encounter(name, leg.arrival)]
        if not terms.get("last_price", 1):
            return Trajectory(burns[:-1], met, details=details)
        if 0 < len(made := [burn for burn in burns if burn.size]) < len(burns):
            fewer = Trajectory(made, [Encounter(name, made[-1].t)], details=details)
            if all(check.passed for check in model.check(fewer)):
                return fewer
        return Trajectory(burns, met, details=details)

    return _method(model, target, departures, arrivals, impulses, terms).black_box(run, decode)
