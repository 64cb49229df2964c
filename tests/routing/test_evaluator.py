"""The route evaluator, against figures worked by hand."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt import InputError, RoutedVehicle
from rdvopt.mission.masses import masses_to
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dates import dates_of, room_to_move, with_dates
from rdvopt.routing.polish import SmoothLegs, polished
from rdvopt.routing.rules import LegPenalty, Precedence, Resource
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


def flight_time(_, origin, destination, departure, arrival, cost):
    return arrival - departure


def curfew(hours, origin, destination, departure, arrival, cost):
    return math.nan if hours[0] < arrival < hours[1] else 0.0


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
    rules = [LegPenalty(name="hours", function=flight_time)]
    problem = routing(objective=objective, time_cost=0.5, rules=rules)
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
    "hours": (5.0, -1),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_is_kept_at_its_edge_and_named_just_past_it(name):
    def broken(limit):
        if name == "hours":
            fields = {"rules": [Resource(name=name, function=flight_time, capacity=limit)]}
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
    order = Precedence(name="order", first=first, then=then)
    problem = routing(rules=[order], service_time=np.array([0, 1, stay, 1]))
    assert problem.broken_limits(PLAN) == ["order"] * (not is_kept)


def test_a_target_that_waits_for_one_that_is_left_out_may_not_be_met():
    def broken(first, then):
        rules = [Precedence(name="order", first=first, then=then)]
        return routing(objective="prize", rules=rules).broken_limits(PLAN[:2])

    assert (broken(3, 1), broken(1, 3)) == (["order"], [])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda: "hours", "is no LegPenalty"),
        (lambda: Precedence(name="x", first=0, then=1), "'x' must name two different targets"),
        (lambda: Resource(name="x", function=flight_time, capacity=-1), "'x': the capacity"),
        (lambda: LegPenalty(name="x", function=flight_time, data=[1]), "'x': data must be"),
        (lambda: LegPenalty(name="x", function=lambda leg: 0), "arrival, cost. to a number"),
    ],
)
def test_an_unsound_rule_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        routing(rules=[rule()]).value(PLAN)


@settings(max_examples=30)
@given(st.lists(st.floats(0, 5), min_size=2, max_size=2), st.floats(0.5, 30))
def test_the_launch_mass_is_that_of_the_check(costs, speed):
    plan = PLAN[:2].copy()
    plan["cost"] = costs
    value = routing(objective="launch-mass", first={"exhaust_speed": speed}).value(plan)
    assert value == pytest.approx(masses_to(100.0, costs, speed, [10, 20]).launch, rel=1e-13)


def test_a_flight_has_no_room_to_break_a_rule():
    rules = [
        LegPenalty(name="curfew", function=curfew, data=np.array([3.2, 7.9])),
        Precedence(name="order", first=2, then=3),
    ]
    problem = routing(rules=rules)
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
    stock = Resource(name="hours", function=flight_time, capacity=7.0)
    for rule, flight in (LegPenalty(name="hours", function=flight_time), 1.0), (stock, 3.5):
        plan = polished(routing(rules=[rule]), legs, PLAN, lambda: False)
        assert (plan["arrival"] - plan["departure"])[:2] == pytest.approx([flight] * 2, rel=1e-4)


def test_a_cost_correction_is_exact_at_a_flight_and_rules_out_ever_more_about_failures():
    correction, shifted = CostCorrection(routing()), with_dates(PLAN, dates_of(PLAN) + 0.5)
    correction.add_plan(PLAN, PLAN["cost"], [1.2, math.inf, 0.0])
    assert correction.applied(PLAN) == pytest.approx([1.2, math.inf, 0.0])
    assert correction.applied(shifted) == pytest.approx([1.2, 2.4, 0.0])
    assert 0.9 * 1.2 < correction.applied(shifted, optimism=0.1)[0] < 1.2
    correction.add(1, 2, 5.0, 8.0, 2.0, math.inf)
    assert correction.applied(shifted)[1] == math.inf


def pair(data, origin, destination, departure, arrival, cost):
    return cost, cost


def toll(tolls, origin, destination, departure, arrival, cost):
    return tolls[destination]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (lambda node: [rdvopt.LegPenalty(name="toll", function=toll, data=np.ones(2))], "past the"),
        (lambda node: [rdvopt.LegPenalty(name="two", function=pair)], "several"),
        (lambda node: [rdvopt.Resource(name="x", function=toll, capacity="3 d")], "a number"),
        (lambda node: [rdvopt.Precedence(name="x", first=node["aa"], then=2)], "did you mean 'a'"),
        (lambda node: [rdvopt.Precedence(name="x", first="a", then="b")], "by number"),
        (lambda node: rdvopt.Precedence(name="x", first=1, then=2), "a list of rules"),
    ],
    ids=["short data", "a pair", "capacity", "misspelt", "names", "no list"],
)
def test_a_mistake_in_a_rule_is_named(rules, message):
    class Ruled(rdvopt.MultiArcTsp):
        def routing_rules(self, node):
            return rules(node)

    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.solve(Ruled(arcs=[("s", "a", 0, 1, 5), ("a", "b", 2, 1, 1)]))
