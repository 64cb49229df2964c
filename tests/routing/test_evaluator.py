"""The route evaluator, against figures worked by hand."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rdvopt import InputError, RoutedVehicle
from rdvopt.mission.masses import masses_to
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dates import dates_of, room_to_move, with_dates
from rdvopt.routing.polish import SmoothLegs, polished
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing, no_answer

TANKER = RoutedVehicle(dry_mass=100.0, exhaust_speed=2.0, launch_cost=(7.0, 0.5, 0.01))
PLAN = np.array(
    [(0, 0, 1, 1.0, 3.0, 1.0), (0, 1, 2, 5.0, 8.0, 2.0), (1, LAUNCH, 3, 12.0, 12.0, 0.0)],
    PLANNED_LEG,
)
MASS = ((100 + 20) * math.e + 10) * math.sqrt(math.e)


def routing(**fields):
    fleet = [replace(TANKER, **fields.pop("first", {})), replace(TANKER, start=LAUNCH)]
    given = {"nodes": 4, "visits": 3, "vehicles": fleet, "service_time": 1.0, "horizon": 20.0}
    given |= {"payload": np.array([0, 10, 20, 30.0]), "prize": np.array([0, 1, 2, 4.0])}
    return Sequencing(**given | fields, decode=no_answer)


def flight_time(legs):
    return legs.arrival - legs.departure


def hours(capacity):
    return {
        "leg_resources": lambda legs: {"hours": flight_time(legs)},
        "resources": {"hours": capacity},
    }


def curfew(legs):
    return np.where((legs.arrival > 3.2) & (legs.arrival < 7.9), math.inf, 0.0)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("delta-v", 3.0),
        ("time", 12.0),
        ("prize", -7.0),
        ("launch-mass", MASS + 130),
        ("launch-cost", sum(7 + 0.5 * kg + 0.01 * kg**2 for kg in (MASS - 100, 30))),
    ],
)
def test_each_objective_with_a_price_on_time_and_a_penalty(objective, value):
    problem = routing(objective=objective, time_cost=0.5, leg_penalty=flight_time)
    assert problem.value(PLAN) == pytest.approx(value + 6 + 5, rel=1e-14)
    assert problem.value(PLAN[[0, 2, 1]]) == problem.value(PLAN)
    assert pickle.loads(pickle.dumps(problem)).value(PLAN) == problem.value(PLAN)


#: Each limit at the value that the plan just keeps, and the sign of the change that breaks it.
LIMITS = {
    "service_time": (2.0, 1),
    "earliest": (3.0, 1),
    "earliest_end": (8.0, 1),
    "latest": (12.0, -1),
    "max_wait": (1.0, -1),
    "max_leg_time": (3.0, -1),
    "max_interval": (5.0, -1),
    "gap": (3.0, 1),
    "max_delta_v": (3.0, -1),
    "max_launch_mass": (MASS, -1),
    "max_propellant": (MASS - 130, -1),
    "max_leg_delta_v": (2.0, -1),
    "hours": (5.0, -1),
    "window": (8.0, 1),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_is_kept_at_its_edge_and_named_just_past_it(name):
    def broken(limit):
        if name == "hours":
            fields = hours(limit)
        elif name == "window":
            fields = {"closed": [(1, 3.0, 4.0), (2, 1.0, limit), (2, 9.0, 10.0)]}
        else:
            fields = {"first": {name: limit}} if name in vars(TANKER) else {name: limit}
        return routing(**fields).broken_limits(PLAN)

    edge, sign = LIMITS[name]
    assert (broken(edge), broken(edge * (1 + sign * 1e-9))) == ([], [name])


@pytest.mark.parametrize(
    ("field", "row", "value", "names"),
    [
        ("destination", 2, 2, ["visits"]),
        ("origin", 1, 3, ["start"]),
        ("cost", 0, math.inf, ["cost"]),
        ("cost", 0, math.nan, ["cost"]),
        ("departure", 1, 9.0, ["service_time"]),
        ("departure", 1, math.nan, ["service_time"]),
    ],
)
def test_a_plan_that_does_not_hold_together_is_named(field, row, value, names):
    plan = PLAN.copy()
    plan[field][row] = value
    assert set(names) <= set(routing().broken_limits(plan))


def test_a_vehicle_that_left_a_start_must_return_and_a_node_must_exist():
    assert routing(return_to_start=True).broken_limits(PLAN) == ["return_to_start"]
    with pytest.raises(IndexError, match="destination"):
        routing(nodes=3, visits=2, payload=0.0, prize=0.0).value(PLAN)


@pytest.mark.parametrize(
    ("first", "then", "stay", "is_kept"),
    [(1, 2, 1.0, True), (2, 1, 1.0, False), (2, 3, 4.0, True), (2, 3, 4.1, False)],
)
def test_a_precedence_waits_for_the_end_of_a_service(first, then, stay, is_kept):
    problem = routing(precedences=[(first, then)], service_time=np.array([0, 1, stay, 1]))
    assert problem.broken_limits(PLAN) == [f"{then} after {first}"] * (not is_kept)


def test_a_target_that_waits_for_one_that_is_left_out_may_not_be_met():
    def broken(first, then):
        return routing(objective="prize", precedences=[(first, then)]).broken_limits(PLAN[:2])

    assert (broken(3, 1), broken(1, 3)) == (["1 after 3"], [])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"precedences": [(0, 1)]}, "must name two targets"),
        (
            {"precedences": [(1, 2), (2, 3), (3, 1)]},
            "no order has .*'1' after '3'",
        ),
        ({"closed": [(1, 4.0, 3.0)]}, "a time and a later time"),
        ({"names": ["a"]}, "one entry for each of 4 nodes"),
        (hours(-1), "'hours' must be a number from 0 up"),
    ],
)
def test_an_unsound_rule_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        routing(**rule)


@settings(max_examples=30)
@given(st.lists(st.floats(0, 5), min_size=2, max_size=2), st.floats(0.5, 30))
def test_the_launch_mass_is_that_of_the_check(costs, speed):
    plan = PLAN[:2].copy()
    plan["cost"] = costs
    value = routing(objective="launch-mass", first={"exhaust_speed": speed}).value(plan)
    assert value == pytest.approx(masses_to(100.0, costs, speed, [10, 20]).launch, rel=1e-13)


def test_a_flight_has_no_room_to_break_a_rule():
    problem = routing(leg_penalty=curfew, precedences=[(2, 3)], closed=[(3, 12.5, 14.0)])
    dates, early, late = room_to_move(problem, PLAN, 5.0)
    assert dates.tolist() == dates_of(PLAN).tolist()
    assert (late - early > 0.05).all()
    for shares in np.random.default_rng(0).integers(2, size=(60, 6)):
        assert problem.keeps_limits(with_dates(PLAN, early + shares * (late - early)))


def test_the_polish_spends_a_resource_and_pays_a_penalty_as_the_closed_form_does():
    """A leg costs 1 / t. At a price p on t it takes p^-1/2; and two share a stock equally."""

    def jacobians(times):
        flights = np.diff(times)[:, 0]
        return np.column_stack([1 / flights, flights**-2.0, -(flights**-2.0)])[:, None]

    legs = SmoothLegs(lambda i, j, t0, t1: 1 / (t1 - t0), lambda *_: jacobians, None)
    for rule, flight in ({"leg_penalty": flight_time}, 1.0), (hours(7.0), 3.5):
        plan = polished(routing(**rule), legs, PLAN, lambda: False)
        assert (plan["arrival"] - plan["departure"])[:2] == pytest.approx([flight] * 2, rel=1e-4)


def test_a_cost_correction_is_exact_at_a_flight_and_rules_out_ever_more_about_failures():
    correction, shifted = CostCorrection(routing()), with_dates(PLAN, dates_of(PLAN) + 0.5)
    correction.add_plan(PLAN, PLAN["cost"], [1.2, math.inf, 0.0])
    assert correction.applied(PLAN) == pytest.approx([1.2, math.inf, 0.0])
    assert correction.applied(shifted) == pytest.approx([1.2, 2.4, 0.0])
    assert 0.9 * 1.2 < correction.applied(shifted, optimism=0.1)[0] < 1.2
    correction.add(1, 2, 5.0, 8.0, 2.0, math.inf)
    assert correction.applied(shifted)[1] == math.inf
