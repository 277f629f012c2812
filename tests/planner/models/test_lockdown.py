"""The lockdown planner against closed forms, simple policies and a direct optimisation."""

import math

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize

from planner import Constant, InputError, Observation, Schedule, Threshold, mean_field, solve
from planner.models.lockdown import MODEL, Params

CASES = {
    "benchmark": {},
    "no antibody test": {"antibody_test": False, "value_of_life": 80},
    "perfect lockdown": {"effectiveness": 1},
    "total lockdown": {"effectiveness": 1, "max_lockdown": 1, "value_of_life": 140},
    "no cure": {"cure_per_year": 0},
    "no cure, dear lives": {"cure_per_year": 0, "effectiveness": 0.9, "value_of_life": 140},
    "tiny seed": {"initial_infected": 1e-7, "initial_susceptible": 0.999},
    "tiny seed, dear lives": {"initial_infected": 1e-7, "effectiveness": 0.8, "value_of_life": 200},
    "3-day infections": {"infectious_days": 3, "transmission_per_day": 1},
    "1-day infections": {"infectious_days": 1, "transmission_per_day": 3},
    "slow spread": {"transmission_per_day": 0.07, "value_of_life": 140},
    "late start": {"initial_susceptible": 0.5, "initial_infected": 0.3},
    "early cure": {"cure_per_year": 4, "value_of_life": 80},
}


def loss_of(policy, params):
    return mean_field("lockdown", policy, params)[1]["welfare_loss_pct"]


@pytest.mark.parametrize("params", [{}, {"infectious_days": 3, "cure_per_year": 0}], ids=str)
def test_value_without_susceptibles_has_its_closed_form(params):
    p, grid = Params(**params), solve("lockdown", params).values["cost"]
    gamma, rate = 1 / p.infectious_days, (p.interest_per_year + p.cure_per_year) / 365

    def exact(i):
        per_case = p.fatality / (rate + gamma) + p.fatality_slope * i / (rate + 2 * gamma)
        return p.value_of_life * gamma * i * per_case

    above_floor = grid.infected > 1e-4
    assert grid.susceptible[0] == 0
    assert grid.values[0, above_floor] == pytest.approx(exact(grid.infected[above_floor]), rel=5e-3)
    start = {"initial_susceptible": 0, "initial_infected": 0.3}
    metrics = solve("lockdown", params | start).metrics
    assert metrics["welfare_loss_pct"] == pytest.approx(5 * exact(0.3), rel=1e-4)
    assert metrics["lockdown_start_day"] is None


def test_the_unmitigated_epidemic_has_the_textbook_size_and_peak():
    metrics = mean_field("lockdown", Constant(0.0))[1]
    left = brentq(lambda s: math.log(s / 0.98) + 3.6 * (0.99 - s), 1e-9, 0.98)
    assert metrics["attack_pct"] == pytest.approx(100 * (1 - left), abs=1e-3)
    peak = 0.99 - (1 + math.log(3.6 * 0.98)) / 3.6
    assert metrics["peak_infected_pct"] == pytest.approx(100 * peak, abs=0.03)


@pytest.mark.parametrize(
    "name", ["benchmark", *(pytest.param(n, marks=pytest.mark.slow) for n in list(CASES)[1:])]
)
def test_no_simple_policy_beats_the_solved_one(name):
    params = CASES[name]
    solution = solve("lockdown", params)
    depths = np.linspace(0, Params(**params).max_lockdown, 4).tolist()
    rivals = [Constant(depth) for depth in depths]
    for depth in depths[1:]:
        rivals += [Threshold(depth, on, on / 2) for on in (0.001, 0.02, 0.1, 0.2)]
        rivals += [Schedule([a, a + b], [depth, 0]) for a in (0, 20, 80) for b in (15, 60, 200)]
    best = min(loss_of(rival, params) for rival in rivals)
    assert solution.metrics["welfare_loss_pct"] <= best * (1 + 1e-4)


@numba.njit
def cost_and_gradient(depths, numbers):
    """Midpoint steps of (S, ln I) under daily lockdowns, and the adjoint of those steps."""
    beta, gamma, phi, kappa, rate, theta, life, tau, s, i, pieces = numbers
    h, steps = 1 / pieces, depths.size * int(pieces)
    states, cost, z = np.empty((steps, 4)), 0.0, math.log(i)
    for k in range(steps):
        depth = depths[k // int(pieces)]
        b = beta * (1 - theta * depth) ** 2
        ms, mi = s * (1 - h / 2 * b * math.exp(z)), math.exp(z + h / 2 * (b * s - gamma))
        states[k] = s, math.exp(z), ms, mi
        flow = depth * (tau * (ms + mi) + 1 - tau) / 365 + life * gamma * (phi + kappa * mi) * mi
        cost += h * math.exp(-rate * h * (k + 0.5)) * flow
        s, z = s - h * b * ms * mi, z + h * (b * ms - gamma)
    gradient, by_s, by_z = np.zeros(depths.size), 0.0, 0.0
    for k in range(steps - 1, -1, -1):
        depth, weight = depths[k // int(pieces)], h * math.exp(-rate * h * (k + 0.5))
        b, (s, i, ms, mi) = beta * (1 - theta * depth) ** 2, states[k]
        idle = weight * depth * tau / 365
        by_ms = idle + h * b * (by_z - by_s * mi)
        by_mz = mi * (idle + weight * life * gamma * (phi + 2 * kappa * mi) - by_s * h * b * ms)
        by_b = h * ms * (by_z - by_s * mi) + h / 2 * s * (by_mz - by_ms * i)
        gradient[k // int(pieces)] += weight * (tau * (ms + mi) + 1 - tau) / 365
        gradient[k // int(pieces)] -= by_b * 2 * beta * theta * (1 - theta * depth)
        by_s += by_ms * (1 - h / 2 * b * i) + by_mz * h / 2 * b
        by_z += by_mz - by_ms * h / 2 * b * s * i
    return cost, gradient


def direct_optimum(p, solution):
    """The least loss over daily lockdowns, from several plain starts and from the solved plan."""
    rate = (p.interest_per_year + p.cure_per_year) / 365
    numbers = (
        *(p.transmission_per_day, 1 / p.infectious_days, p.fatality, p.fatality_slope, rate),
        *(p.effectiveness, p.value_of_life, p.antibody_test),
        *(p.initial_susceptible, p.initial_infected, math.ceil(20 * p.transmission_per_day)),
    )
    plan = solution.path["home_unknown"][:-1]
    # Ten idle years follow, so that putting the epidemic off past the last control is no escape.
    days, idle = np.arange(plan.size), np.zeros(3650)

    def objective(depths):
        cost, gradient = cost_and_gradient(np.append(depths, idle), tuple(map(float, numbers)))
        return 1e3 * cost, 1e3 * gradient[: plan.size]

    starts = [plan, *(p.max_lockdown * (days < end) for end in (0, 100, 365))]
    bounds, options = [(0, p.max_lockdown)] * plan.size, {"maxiter": 300, "ftol": 1e-10}
    fits = [minimize(objective, x, jac=True, bounds=bounds, options=options) for x in starts]
    return 100 * p.interest_per_year * min(fit.fun for fit in fits) / 1e3


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_direct_optimisation_agrees_within_the_stated_error(name):
    """The extra 0.01% is for the direct method's own steps."""
    solution = solve("lockdown", CASES[name])
    loss, direct = (
        solution.metrics["welfare_loss_pct"],
        direct_optimum(Params(**CASES[name]), solution),
    )
    print(f"{loss:.5f} against {direct:.5f}, stated error {solution.numerical_error:.5f}")
    assert loss == pytest.approx(direct, rel=2e-3)
    assert abs(loss - direct) <= solution.numerical_error + 1e-4 * direct


def test_an_epidemic_that_peaks_in_two_days_is_met_as_well_as_by_a_plain_lockdown():
    def change(day, state, depth):
        s, i, _ = state
        new = 6 * (1 - 0.5 * depth) ** 2 * s * i
        flow = depth * (s + i) / 365 + 20 * (0.01 + 0.05 * i) * i / 2
        return -new, new - i / 2, 5 * math.exp(-0.717 * day / 365) * flow

    state = 0.98, 0.01, 0.0
    for days, depth in (((0, 10), 0.7), ((10, 365), 0.0)):
        state = solve_ivp(change, days, state, args=(depth,), rtol=1e-9, atol=1e-12).y[:, -1]
    plain = state[-1]
    params = {"infectious_days": 2, "transmission_per_day": 6}
    assert loss_of(Schedule([0, 10], [0.7, 0]), params) == pytest.approx(plain, rel=1e-3)
    solution = solve("lockdown", params)
    for policy in (solution.policy, solution.plan):
        assert 0.99 * plain < loss_of(policy, params) <= plain
    assert solution.numerical_error < 0.003 * plain


def test_the_error_covers_a_run_that_ends_before_the_lockdown_does():
    params = {"transmission_per_day": 0.36, "infectious_days": 14.5, "initial_infected": 0.001}
    params |= {"fatality": 0.03, "fatality_slope": 0.13, "value_of_life": 35, "cure_per_year": 1.6}
    params |= {"max_lockdown": 0.8, "effectiveness": 0.57, "antibody_test": False}
    params |= {"initial_susceptible": 0.86}
    solution = MODEL.solution(Params(**params))
    for policy in (solution.policy, solution.plan):
        gap = abs(loss_of(policy, params) - solution.metrics["welfare_loss_pct"])
        assert 0.01 * solution.metrics["welfare_loss_pct"] < gap <= solution.numerical_error
    assert "outlasts a run of the usual 365 days" in solution.warnings[0]


def test_the_dated_plan_retraces_the_feedback_path():
    solution = solve("lockdown")
    assert loss_of(solution.plan, {}) == pytest.approx(solution.metrics["welfare_loss_pct"])


def test_the_score_does_not_hide_an_epidemic_put_off_past_the_last_day():
    """With no discounting to speak of, a postponed epidemic costs the lives that it always did."""
    params = {"effectiveness": 1, "max_lockdown": 1, "cure_per_year": 0, "interest_per_year": 1e-6}
    unmitigated = mean_field("lockdown", Constant(0.0), params)
    last_day = unmitigated[0]["day"].iloc[-1]
    metrics = mean_field("lockdown", Schedule([0, last_day - 2], [1, 0]), params)[1]
    lives = metrics["welfare_loss_pct"] - metrics["output_loss_pct"]
    assert metrics["deaths_pct"] < 0.02
    assert lives == pytest.approx(unmitigated[1]["welfare_loss_pct"], rel=0.05)


@pytest.mark.parametrize(
    "params",
    [
        {"initial_infected": 0},
        {"transmission_per_day": 0},
        {"transmission_per_day": 0.02},
        {"effectiveness": 0},
        {"max_lockdown": 0},
        {"value_of_life": 0},
    ],
    ids=str,
)
def test_a_lockdown_that_cannot_pay_is_not_used(params):
    solution = solve("lockdown", params)
    assert solution.metrics["output_loss_pct"] == 0
    assert solution.metrics["welfare_loss_pct"] == pytest.approx(loss_of(Constant(0.0), params))
    assert solution.numerical_error < 0.01


def test_the_policy_is_feasible_in_every_state():
    policy = solve("lockdown", {"value_of_life": 140}).policy
    depths = [
        policy(Observation(0, s, share * (1 - s))).home_unknown
        for s in np.linspace(0, 1, 21)
        for share in (0, 1e-300, 1e-9, 1e-3, 0.3, 1)
    ]
    assert np.isfinite(depths).all()
    assert (min(depths), max(depths)) == (0, 0.7)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"effectivness": 0.5}, "did you mean 'effectiveness'"),
        ({"effectiveness": 50}, r"did you mean 0\.5"),
        ({"value_of_life": math.nan}, "params.value_of_life is nan"),
        ({"initial_infected": 0.5}, "add up to more than 1"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(InputError, match=message):
        solve("lockdown", params)
