"""The timing model's policies and its score, on the mean field and on a finite population."""

import math
import pickle

import numpy as np
import pytest

from planner import Constant, Observation, Orders, mean_field, solve
from planner.models.timing import MODEL
from planner.models.timing.economy import Params
from planner.trajectory import PATH_DTYPE, Activity, State

CASES = [
    {"regime": "none"},
    {"regime": "equilibrium"},
    {"regime": "susceptible"},
    {"regime": "infected"},
    {"regime": "broad"},
    {"regime": "susceptible", "effectiveness": 0.6},
    {"regime": "broad", "effectiveness": 0.6},
    {"regime": "passports", "effectiveness": 1},
]
COMPARED = ("deaths_pct", "peak_infected_pct", "gdp_loss_pct", "debt_pp", "welfare_loss_pct")


def binomial_path(p, policy, people, rng, substeps=10):
    """A finite population under daily orders. Chances are first-order, so its mean is Euler's."""
    s, i, r, d = people, round(p.initial_infected * people), 0, 0
    s, orders, rows, leave = s - i, Orders(), [], 1 / p.infectious_days / substeps
    for day in range(MODEL.horizon_days(p)):
        state = State(*(n / people for n in (s, i, r, d, i)))
        orders = policy(Observation(day, *state, previous=orders))
        avoided = 1 - (1 - orders.home_unknown) * (1 - orders.home_infected)
        for _ in range(substeps if i else 0):
            new = rng.binomial(s, p.r0 * leave * (1 - p.effectiveness * avoided) * i / people)
            removed = rng.binomial(i, leave)
            died = rng.binomial(removed, p.fatality)
            s, i, r, d = s - new, i + new - removed, r + removed - died, d + died
        home = np.array(orders[:3]) * state[:3]
        flows = (state.susceptible - s / people, d / people - state.dead)
        heads = (1 - state.dead - home.sum(), home.sum(), 0, state.infected - home[1], home[1])
        rows.append((day, *state, *orders, *Activity(*flows, *heads)))
    final = State(*(n / people for n in (s, i, r, d, i)))
    rows.append((len(rows), *final, *Orders(), *Activity(0, 0, 0, 0)))
    return np.array(rows, dtype=PATH_DTYPE)


@pytest.mark.parametrize("params", CASES, ids=str)
@pytest.mark.parametrize("rule", ["plan", "policy"])
def test_both_rules_reproduce_the_solution_on_the_mean_field(params, rule):
    solution = solve("timing", params)
    _, metrics = mean_field("timing", pickle.loads(pickle.dumps(getattr(solution, rule))), params)
    for name in COMPARED:
        # A daily path misses a peak that falls on a switch date by up to half a day's growth.
        tolerance = 0.02 if name == "peak_infected_pct" else 0.005
        assert metrics[name] == pytest.approx(solution.metrics[name], rel=tolerance), name


@pytest.mark.slow
@pytest.mark.parametrize("params", CASES, ids=str)
def test_feedback_on_a_million_people_is_within_two_percent_of_the_mean_field(params):
    p, solution, rng = Params(**params), solve("timing", params), np.random.default_rng(1)
    runs = [MODEL.score(p, binomial_path(p, solution.policy, 10**6, rng)) for _ in range(12)]
    for name in ("deaths_pct", "welfare_loss_pct"):
        mean = np.mean([run[name] for run in runs])
        assert mean == pytest.approx(solution.metrics[name], rel=0.02), name


@pytest.mark.parametrize("regime", ["broad", "equilibrium"])
@pytest.mark.parametrize("seed", [1e-6, 1e-3])
def test_feedback_keeps_time_with_an_early_or_late_epidemic(regime, seed):
    solution = solve("timing", {"regime": regime})
    shifted = {"regime": regime, "initial_infected": seed}
    by_state, by_date = (
        mean_field("timing", rule, shifted)[1]["attack_pct"] - solution.metrics["attack_pct"]
        for rule in (solution.policy, solution.plan)
    )
    assert abs(by_state) < 0.2 < 1 < abs(by_date)


def test_a_lockdown_ends_once_when_the_susceptible_share_stalls_above_its_threshold():
    policy = solve("timing", {"effectiveness": 0.6}).policy
    path, _ = mean_field("timing", policy, {"effectiveness": 0.65})
    locked = path.home_unknown.to_numpy() > 0
    assert np.count_nonzero(np.diff(locked)) == 2
    assert path.susceptible[locked].min() > policy.end_susceptible
    assert path.day[locked].max() < 365


@pytest.mark.parametrize("params", CASES, ids=str)
def test_rules_give_valid_orders_for_any_observation_and_none_without_infection(params):
    solution, rng = solve("timing", params), np.random.default_rng(1)
    for shares in [*rng.dirichlet([0.3] * 3, 100), *np.eye(3)]:
        for previous in (Orders(), Orders(1, 1, 1)):
            days = rng.choice([0.1, 1, 1e4])
            seen = Observation(rng.uniform(0, 400), *shares, previous=previous, hold_days=days)
            assert all(0 <= x <= 1 for x in (*solution.policy(seen), *solution.plan(seen)))
            assert solution.policy(seen._replace(infected=0.0)) == Orders()


@pytest.mark.parametrize(("days", "step_days"), [(0, 1), (30, 0.25), (100, 2), (4000, 2)])
def test_welfare_does_not_depend_on_the_length_or_step_of_the_path(days, step_days):
    path = MODEL.mean_field(Params(), Constant(0.0), days=days, step_days=step_days)
    metrics = MODEL.score(Params(), path)
    assert metrics["welfare_loss_usd"] == pytest.approx(91557.2, rel=1e-4)
    assert metrics["gdp_loss_pct"] == pytest.approx(1.90902, rel=1e-4)


def test_pushing_the_epidemic_past_the_horizon_does_not_beat_the_planner():
    params = {"effectiveness": 0.8}
    _, metrics = mean_field("timing", Constant(1.0), params)
    assert metrics["attack_pct"] < 0.1
    assert metrics["welfare_loss_pct"] > solve("timing", params).metrics["welfare_loss_pct"]


def test_quarantine_costs_the_same_as_being_sent_home():
    path = MODEL.mean_field(Params(), Constant(0.5))
    moved = path.copy()
    moved["isolated"], moved["at_home"] = path["at_home"], 0
    assert MODEL.score(Params(), moved) == MODEL.score(Params(), path)


def test_a_tax_above_the_wage_takes_all_utility_from_the_repayment_date():
    params = {"interest_per_year": 0.5, "regime": "none"}
    _, metrics = mean_field("timing", Constant(1.0), params)
    assert all(map(math.isfinite, metrics.values()))
    assert 100 * 0.96**10 < metrics["welfare_loss_pct"] < 100 * 0.96**10 + 2


def test_a_meeting_is_safer_if_either_side_is_at_home():
    p, state = Params(), State(0.9, 0.1)
    _, activity = MODEL.advance(p, state, Orders(0.5, 0.2), 1e-4)
    expected = 2.5 / 18 * (1 - 0.36 * (1 - 0.5 * 0.8)) * 0.9 * 0.1 * 1e-4
    assert activity.new_infections == pytest.approx(expected, rel=1e-4)
    assert activity.at_home == pytest.approx(0.5 * 0.9 + 0.2 * 0.1, rel=1e-4)


@pytest.mark.parametrize(
    "params",
    [
        {"r0": 8, "infectious_days": 2, "effectiveness": 0.75},
        {"r0": 10, "infectious_days": 1, "effectiveness": 0.9, "regime": "susceptible"},
        {"r0": 5, "infectious_days": 1.5, "effectiveness": 1, "regime": "passports"},
    ],
    ids=str,
)
@pytest.mark.parametrize("rule", ["plan", "policy"])
def test_daily_orders_keep_a_fast_epidemic_on_course(params, rule):
    solution = solve("timing", params)
    solved = solution.metrics["welfare_loss_pct"]
    _, metrics = mean_field("timing", getattr(solution, rule), params)
    assert abs(metrics["welfare_loss_pct"] - solved) <= solution.numerical_error < 0.005 * solved


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("regime", ["infected", "broad"])
def test_the_objective_of_a_path_leaves_out_the_first_cases(regime):
    p = Params(regime=regime, r0=1.5, initial_infected=0.1, fatality=0.03)
    solution = solve("timing", dict(p))
    solved = solution.metrics["welfare_loss_pct"]
    assert solution.metrics["start_week"] is not None
    assert MODEL.objective(p, solution.plan) == pytest.approx(solved, rel=1e-3)
    assert MODEL.score(p, solution.path)["welfare_loss_pct"] > 1.05 * solved
