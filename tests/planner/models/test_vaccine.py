"""The vaccine model against closed forms, direct optimisation and a noisy population."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize

from benchmarks.studies.vaccine_value import comparison
from planner import Constant, InputError, Observation, Orders, Schedule, Threshold
from planner.models.vaccine import MODEL, Params, vaccine_value_by_week
from planner.trajectory import PATH_DTYPE, Activity, State

BASELINE = Params()
ALL_DEATHS = Params(weight_below_capacity=1.0)
COSTLY = Params(weight_below_capacity=0.3, vaccination_cost=8e3, waning_per_week=0, vaccine_week=0)
NEVER = Params(r0=2.2, waning_per_week=0, vaccine_arrival_per_week=0, vaccine_week=999)
ENDEMIC = Params(waning_per_week=0.02, vaccine_week=9999)
FAST = Params(r0=6, infectious_days=1, deaths_per_diagnosed_week=1)
CAPACITY = 0.0854
solved = cache(MODEL.solve)


def loss(p, policy, **options):
    return MODEL.score(p, MODEL.mean_field(p, policy, **options))["welfare_loss_utils"]


def direct_optimum(p, weeks=50):
    """The least loss over weekly orders, and those orders, from the paper's equations alone."""
    kappa, zeta, floor, h = 7 / p.infectious_days, p.diagnosed_share, p.subsistence_share, 0.25
    top_rate = p.vaccination_per_week if p.vaccine_week == 0 else 0.0

    def change(state, phi, m):
        s, i = state
        n = p.r0 * kappa * phi**2 * s * i
        return np.array([p.waning_per_week * (1 - s - i) - n - m * s, n - kappa * i])

    def losses(plans):
        state = np.outer([p.initial_susceptible, p.initial_infected], np.ones(len(plans)))
        total = 0.0
        for step in range(4 * 150):
            week = step // 4
            phi, m = (plans[:, week], top_rate * plans[:, weeks + week]) if week < weeks else (1, 0)
            s, i = half = state + h / 2 * change(state, phi, m)
            state = state + h * change(half, phi, m)
            spent = p.vaccination_cost / p.output_per_week * m * (s + (1 - zeta) * i)
            surplus = (phi * (1 - zeta * i) - spent - floor) / (1 - floor)
            deaths = p.deaths_per_diagnosed_week * zeta * i
            excess = np.maximum(deaths - p.death_capacity_per_week, 0)
            weighted = (
                p.weight_below_capacity * (deaths - excess) + p.weight_above_capacity * excess
            )
            flow = p.death_cost * weighted - np.log(np.maximum(surplus, 1e-9))
            total = total + h * math.exp(-p.discount_per_week * (step + 0.5) * h) * flow
        return total

    def with_gradient(plan):
        values = losses(np.vstack([plan, plan + 1e-7 * np.eye(2 * weeks)]))
        return values[0], (values[1:] - values[0]) / 1e-7

    bounds = [(0.55, 1)] * weeks + [(0, 1)] * weeks
    start = np.repeat([0.9, 0.2], weeks)
    best = minimize(with_gradient, start, jac=True, bounds=bounds, options={"maxfun": 80})
    return best.fun, best.x[:weeks], top_rate * best.x[weeks:]


def noisy_path(p, policy, people, rng, steps_per_day=8):
    """Binomial draws on the compartments, under orders that are renewed daily."""
    s, i, dead = round(people * p.initial_susceptible), round(people * p.initial_infected), 0
    kappa, zeta, weeks = 7 / p.infectious_days, p.diagnosed_share, 1 / 7 / steps_per_day
    rows = []
    for day in range(1051):
        state = State(*np.array([s, i, people - s - i - dead, dead, zeta * i]) / people)
        orders = MODEL.orders(p, policy, Observation(day, *state, day >= 7 * p.vaccine_week))
        phi, infections, deaths = 1 - orders.home_unknown, 0, 0
        for _ in range(steps_per_day):
            infected = rng.binomial(s, p.r0 * kappa * phi**2 * i / people * weeks)
            vaccinated = rng.binomial(s - infected, orders.vaccination_per_week * weeks)
            ended = rng.binomial(i, kappa * weeks)
            died = rng.binomial(ended, p.deaths_per_diagnosed_week * zeta / kappa)
            waned = rng.binomial(people - s - i - dead, p.waning_per_week * weeks)
            s, i, dead = s + waned - infected - vaccinated, i + infected - ended, dead + died
            infections, deaths = infections + infected, deaths + died
        free = 1 - state.dead - state.known_infected
        activity = Activity(infections / people, deaths / people, phi * free, (1 - phi) * free)
        rows.append((day, *state, *orders, *activity))
    return np.array(rows, dtype=PATH_DTYPE)


def test_unmitigated_epidemic_has_the_textbook_size_and_peak():
    p = Params(waning_per_week=0, vaccine_week=999)
    metrics = MODEL.score(p, MODEL.mean_field(p, Constant(0.0)))
    attack = 1 - brentq(lambda s: s - 0.99 * math.exp(-2.8 * (1 - s)), 0, 0.3)
    peak = 1 - (1 + math.log(2.8 * 0.99)) / 2.8
    assert metrics["attack_pct"] == pytest.approx(100 * attack, rel=1e-6)
    assert metrics["deaths_pct"] == pytest.approx(100 * attack * 0.015, rel=1e-6)
    assert metrics["output_loss_pct"] == pytest.approx(100 * attack * 0.3 / 150, rel=1e-5)
    assert metrics["peak_infected_pct"] == pytest.approx(100 * peak, rel=1e-3)
    assert metrics["deaths_averted_pct"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "p",
    [
        ENDEMIC.replace(vaccine_arrival_per_week=0),
        pytest.param(COSTLY.replace(waning_per_week=0.005), marks=pytest.mark.slow),
    ],
    ids=["before a vaccine", "with a costly vaccine"],
)
def test_both_phases_settle_in_the_papers_steady_state(p):
    p = p.replace(weight_below_capacity=0.0)
    path = MODEL.mean_field(p, solved(p).policy, days=14_000, step_days=7)
    susceptible = 1 / p.r0
    infected = p.waning_per_week / (1 / 3 + p.waning_per_week) * (1 - susceptible)
    assert path[-2]["susceptible"] == pytest.approx(susceptible, rel=1e-3)
    assert path[-2]["infected"] == pytest.approx(infected, rel=1e-3)
    assert path[-2]["home_unknown"] == path[-2]["vaccination_per_week"] == 0


@pytest.mark.slow
def test_value_of_an_endemic_disease_is_its_flow_over_the_discount_rate():
    infected = 0.02 / (1 / 3 + 0.02) * (1 - 1 / 2.8)
    p = ENDEMIC.replace(
        vaccine_arrival_per_week=0, initial_susceptible=1 / 2.8, initial_infected=infected
    )
    expected = math.log(1 - 0.1 * infected / 0.6) / p.discount_per_week
    assert solved(p).metrics["value_utils"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("p", [BASELINE, ALL_DEATHS, pytest.param(ENDEMIC, marks=pytest.mark.slow)])
def test_a_free_vaccine_never_lowers_value(p):
    before, after = (solved(p).values[name] for name in ("before_vaccine", "after_vaccine"))
    possible = before.susceptible[:, None] + before.infected <= 1
    assert (after.values - before.values)[possible].min() > -1e-4
    assert vaccine_value_by_week(p, solved(p)).min() > 0


def test_a_vaccine_that_is_never_given_is_worthless():
    p = Params(vaccination_per_week=0, waning_per_week=0)
    assert vaccine_value_by_week(p, solved(p)) == pytest.approx(np.zeros(151), abs=0.01)


@pytest.mark.parametrize("p", [NEVER, ALL_DEATHS.replace(vaccine_week=0)])
def test_no_simple_policy_beats_the_solved_one(p):
    rivals = [
        *(Constant(depth) for depth in (0.0, 0.1, 0.3)),
        *(Threshold(depth, 0.08, 0.07) for depth in (0.2, 0.3)),
        *(Schedule([a, b], [d, 0.0]) for a, b in ((0, 70), (35, 140)) for d in (0.15, 0.3)),
    ]
    assert solved(p).metrics["welfare_loss_utils"] < min(loss(p, rival) for rival in rivals)


def fast_loss(depth, days):
    """The loss in `FAST` under one lockdown from day 0, by SciPy. Time is in weeks."""

    def change(week, state, phi, rate):
        s, i, _ = state
        new = 42 * phi**2 * s * i
        flow = 3797 * max(0.1 * i - 0.000427, 0) - math.log((phi * (1 - 0.1 * i) - 0.4) / 0.6)
        return (
            0.00025 * (1 - s - i) - new - rate * s,
            new - 7 * i,
            math.exp(-0.000233 * week) * flow,
        )

    state = 0.99, 0.01, 0.0
    stretches = {(0, days / 7): (1 - depth, 0), (days / 7, 50): (1, 0), (50, 150): (1, 0.05)}
    for weeks, orders in stretches.items():
        state = solve_ivp(change, weeks, state, args=orders, rtol=1e-8, atol=1e-14).y[:, -1]
    return state[-1]


@pytest.mark.parametrize(("depth", "days"), [(0.0, 1), (0.2, 2), (0.5, 21)])
def test_the_score_sees_a_peak_that_falls_between_two_days(depth, days):
    schedule = Schedule([0, days], [depth, 0.0])
    assert loss(FAST, schedule) == pytest.approx(fast_loss(depth, days), rel=1e-3)


@pytest.mark.slow
def test_a_one_day_infection_is_met_as_well_as_by_a_plain_lockdown():
    plain = min(fast_loss(depth, days) for depth in (0.4, 0.45, 0.5) for days in (14, 21, 28))
    solution = solved(FAST)
    assert solution.numerical_error < 0.003 * plain
    for policy in (solution.policy, solution.plan):
        assert loss(FAST, policy) <= plain
        assert loss(FAST, policy) == pytest.approx(solution.metrics["welfare_loss_utils"])
    assert loss(FAST, solution.policy, step_days=0.25) <= plain


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"r0": 3.5, "infectious_days": 12, "weight_below_capacity": 0.4},
        {"r0": 1.8, "infectious_days": 4, "deaths_per_diagnosed_week": 0.3, "death_cost": 9000},
    ],
    ids=str,
)
def test_the_dollar_value_of_a_vaccine_matches_an_independent_solution(changes):
    table = comparison(Params(waning_per_week=0, vaccination_per_week=0.1, **changes), cells=800)
    gap = abs(table["value"] - table["independent"])
    assert (gap <= table["stated_error"] + table["independent_error"]).all()
    assert (gap < 0.002 * table["independent"]).all()
    assert (table["stated_error"] < 0.005 * table["independent"]).all()


def test_value_is_the_mean_payoff_over_arrival_dates():
    p = BASELINE.replace(random_arrival=True)
    policy = solved(BASELINE).policy
    # Cubing the draw puts the points at early dates, where the payoff changes fast.
    points, weights = np.polynomial.legendre.leggauss(12)
    roots = (points + 1) / 2
    losses = [loss(p, policy, vaccine_day=MODEL.vaccine_day(p, root**3)) for root in roots]
    expected = -np.sum(1.5 * weights * roots**2 * losses)
    assert solved(BASELINE).metrics["value_utils"] == pytest.approx(expected, rel=0.005)
    assert MODEL.objective(BASELINE, policy) == pytest.approx(8.042, rel=0.005)  # The reference.


@pytest.mark.slow
def test_costly_vaccination_matches_direct_optimisation():
    best, employment, rate = direct_optimum(COSTLY)
    solution = solved(COSTLY)
    assert solution.metrics["welfare_loss_utils"] == pytest.approx(best, rel=0.002)
    assert solution.metrics["value_with_vaccine_utils"] == pytest.approx(-best, rel=0.005)
    weekly = solution.path[3:350:7]
    assert 1 - weekly["home_unknown"] == pytest.approx(employment, abs=0.02)
    assert 2 < (rate > 0.01).sum() < 40
    assert weekly["vaccination_per_week"].sum() == pytest.approx(rate.sum(), rel=0.05)


@pytest.mark.parametrize("hold_days", [0.25, 1.0, 7.0])
def test_policy_rides_capacity_without_overshoot_or_chatter(hold_days):
    path = MODEL.mean_field(BASELINE, solved(BASELINE).policy, days=126, step_days=hold_days)[:-1]
    riding = path[path["day"] >= 63]
    assert path["infected"].max() < CAPACITY * 1.002
    assert riding["infected"] == pytest.approx(CAPACITY, rel=0.002)
    assert (np.diff(riding["home_unknown"]) < 0).all()


def test_a_million_noisy_people_score_like_the_mean_field():
    solution, rng = solved(BASELINE), np.random.default_rng(1)
    paths = [noisy_path(BASELINE, solution.policy, 10**6, rng) for _ in range(4)]
    for name in ("welfare_loss_utils", "deaths_pct"):
        mean = np.mean([MODEL.score(BASELINE, path)[name] for path in paths])
        assert mean == pytest.approx(solution.metrics[name], rel=0.02)


def test_output_counts_the_dead_as_the_paper_does_but_activity_does_not():
    path = MODEL.mean_field(ENDEMIC, Constant(0.1), step_days=0.5)
    infected, dead = ((path[name][1:] + path[name][:-1]) / 2 for name in ("infected", "dead"))
    living = (path["at_work"] + path["at_home"] + path["isolated"])[:-1]
    assert living == pytest.approx(1 - dead, abs=1e-6)
    assert path["dead"][-1] < 0.5 * path["new_deaths"].sum()
    expected = 100 * np.mean(1 - 0.9 * (1 - 0.1 * infected))
    assert MODEL.score(ENDEMIC, path)["output_loss_pct"] == pytest.approx(expected, rel=1e-5)


def test_output_under_subsistence_costs_the_documented_penalty():
    p = Params(initial_infected=0, discount_per_week=1e-6)
    at_subsistence = 1 + math.log(1000)
    assert loss(p, Constant(Orders(0.6, 0.6, 0.6)), days=7) == pytest.approx(at_subsistence)
    assert loss(p, Constant(Orders(1, 1, 1)), days=7) == pytest.approx(at_subsistence + 4000 / 6)


def test_plan_repeats_the_path_and_vaccinates_whenever_the_vaccine_comes():
    solution = solved(BASELINE)
    assert (MODEL.mean_field(BASELINE, solution.plan) == solution.path).all()
    for day in (10, 600):
        path = MODEL.mean_field(BASELINE, solution.plan, vaccine_day=day)[:-1]
        assert path["vaccination_per_week"] == pytest.approx(0.05 * (path["day"] >= day))


def test_policy_survives_pickling_and_any_observation():
    policy = solved(BASELINE).policy
    copy = pickle.loads(pickle.dumps(policy))
    for s, i in [(0, 0), (1, 0), (0, 1), (1, 1e-300), (0.5, 0.5), (1, 1), (0.7, CAPACITY)]:
        for available in (False, True):
            seen = Observation(5, s, i, vaccine_available=available)
            orders = copy(seen)
            assert orders == policy(seen)
            assert 0 <= orders.home_unknown < (0.6 if i > 1e-9 else 1e-12)
            assert orders.vaccination_per_week == 0.05 * available


def test_vaccine_comes_on_its_date_or_at_an_exponential_one():
    random = Params(random_arrival=True)
    assert MODEL.vaccine_day(BASELINE, 0.3) == MODEL.vaccine_day(random, None) == 350
    assert MODEL.vaccine_day(random, 0.5) == pytest.approx(350 * math.log(2))
    assert MODEL.vaccine_day(random.replace(vaccine_arrival_per_week=0), 0.5) == math.inf


def test_a_chance_of_death_above_one_is_refused():
    with pytest.raises(InputError, match=r"deaths_per_diagnosed_week .* at most 0\.333"):
        Params.parse({"deaths_per_diagnosed_week": 0.4})


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"r0": 0},
        {"r0": 0.8},
        {"r0": 8, "infectious_days": 14},
        {"waning_per_week": 0.5},
        {"initial_infected": 0},
        {"initial_infected": 1e-7},
        {"death_capacity_per_week": 0},
        {"death_capacity_per_week": 1},
        {"diagnosed_share": 0},
        {"diagnosed_share": 0.8, "subsistence_share": 0.7},
        {"vaccine_arrival_per_week": 0},
        {"vaccination_cost": 50},
    ],
    ids=str,
)
def test_the_grid_agrees_with_what_the_policy_earns_far_from_the_baseline(changes):
    solution = MODEL.solution(Params(**changes))
    assert all(math.isfinite(value) for value in solution.metrics.values() if value is not None)
    assert solution.numerical_error <= 0.01 * abs(solution.metrics["value_utils"]) + 1e-4
