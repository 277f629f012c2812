"""The testing solver against a plain, separate statement of the model and a general optimiser."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.studies import solvers
from planner import Observation, Orders, mean_field, solve
from planner.models.testing import MODEL, economy, solver, stage
from planner.models.testing.economy import Params


def plain_loss_pct(p, lam, mu, tau):
    """The paper's equations in its own variables. Rows are weeks; columns are separate plans."""
    theta_s, theta_i = economy.signal_chances(p)
    gamma, delta, beta = 7 / p.infectious_days, p.fatality, p.discount_factor_per_week
    sigma, b = p.substitution_elasticity, np.array([p.work_weight, p.home_weight])
    usual = b**sigma / (b**sigma).sum()
    test, isolate = tau * (p.regime in ("test", "untargeted")), tau * (p.regime == "isolate")

    def output(labour):
        used = [j for j in range(2) if b[j]]
        if sigma == 1:
            return np.prod([labour[j] ** usual[j] for j in used], axis=0)
        return sum(b[j] * labour[j] ** (1 - 1 / sigma) for j in used) ** (sigma / (sigma - 1))

    U = p.initial_unknown_infected
    K = U / (1 - p.symptoms_per_week) - U
    S, Q, welfare = 1 - U - K, 0.0, 0.0
    for t in range(p.horizon_weeks):
        a, h = 1 - isolate[t] * theta_s, (1 - test[t] * theta_i) * U
        s, u, q = a * S, (1 - (test[t] + isolate[t]) * theta_i) * U, a * (1 - delta) * Q
        r, new, labour = (1 - delta) * (1 - S - U - K - Q), 0.0, []
        for share, n, pi in (
            (lam[t], mu[t], p.work_transmission_per_week),
            (1 - lam[t], 1 - mu[t], p.home_transmission_per_week),
        ):
            x = pi * share * u / (share * (s + u + q) + n * r + 1e-30)
            chance = -np.expm1(-x) if p.infection_law == "meetings" else np.where(x.real < 1, x, 1)
            new = new + share * s * chance
            labour.append(share * (s + p.sick_productivity * u + q) + n * r + 1e-14)
        m = test[t] * (theta_s * (S + (1 - delta) * Q) + theta_i * U) + 1e-30
        bill = p.test_cost * m ** (1 + p.test_cost_curvature) / (1 + p.test_cost_curvature)
        c = (output(labour) - bill) / output(usual)
        log_c = np.where(c.real > 1e-6, np.log(np.where(c.real > 1e-6, c, 1)), -14 + 100 * c)
        health = p.treatment_cost * K + p.death_cost * gamma * delta * (U + K)
        welfare = welfare + (1 - beta) * beta**t * (log_c - health)
        stay = (1 - gamma) * (1 - p.symptoms_per_week) * h
        S, U, K = S - new, stay + new, (1 - gamma) * (U + K) - stay
        Q = Q + gamma * h * (not p.antibody_test)
    return -100 * np.expm1(welfare + beta**p.horizon_weeks * np.log(1 - delta * (1 - S - U - K)))


def plain_loss_of(p, path):
    steps = path[:-1]
    acted = steps["test"] + steps["isolate"]
    return float(plain_loss_pct(p, 1 - steps["home_unknown"], 1 - steps["home_recovered"], acted))


def plain_optimum_pct(p):
    """L-BFGS-B over angles, with complex-step gradients, from three starts."""
    size = 3 * p.horizon_weeks

    def loss_and_gradient(angles):
        shares = np.sin(angles[:, None] + 1e-20j * np.eye(size)) ** 2
        losses = plain_loss_pct(p, *shares.reshape(3, p.horizon_weeks, size))
        return losses[0].real, losses.imag / 1e-20

    starts = [(1.4, 1.4, 0.1), (0.9, 1.4, 0.5), (1.3, 1.4, 1.2)]
    return min(
        minimize(
            loss_and_gradient,
            np.repeat(start, p.horizon_weeks),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 250},
        ).fun
        for start in starts
    )


def random_params(seed, horizons):
    rng = np.random.default_rng(seed)
    between = rng.uniform

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    return Params(
        regime=one_of("lockdown", "untargeted", "test", "isolate"),
        antibody_test=one_of(True, False),
        infection_law=one_of("linear", "meetings"),
        signal_if_susceptible=between(0, 0.1),
        signal_if_infected=one_of(between(0.1, 0.9), 1.0),
        infectious_days=between(7, 30),
        symptoms_per_week=between(0.1, 0.6),
        fatality=between(0, 0.03),
        sick_productivity=between(0.3, 1),
        substitution_elasticity=one_of(between(0.3, 0.8), 1.0, between(1.2, 5)),
        home_weight=one_of(0.0, 0.1, between(0, 1)),
        work_transmission_per_week=one_of(1.5, between(0.5, 3), between(3, 8)),
        home_transmission_per_week=one_of(0.0, 0.01, between(0, 1)),
        test_cost=one_of(0.0, between(0, 3), between(3, 10)),
        test_cost_curvature=one_of(0.0, 1.0, between(0, 3)),
        death_cost=one_of(1.84, between(0, 1000)),
        initial_unknown_infected=10 ** between(-4, -1),
        horizon_weeks=one_of(*horizons),
    )


def check_against_plain_optimiser(p):
    solution = MODEL.solution(p)
    loss = solution.metrics["welfare_loss_pct"]
    assert loss == pytest.approx(plain_loss_of(p, solution.path), abs=1e-4)
    assert loss <= plain_optimum_pct(p) + 0.01


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_no_general_optimiser_does_better(seed):
    check_against_plain_optimiser(random_params(seed, horizons=(1, 8, 15)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 120))
@pytest.mark.slow
def test_no_general_optimiser_does_better_over_longer_horizons(seed):
    check_against_plain_optimiser(random_params(seed, horizons=(26, 40)))


@pytest.mark.parametrize("seed", range(20))
def test_the_hand_written_gradient_is_that_of_the_law_of_motion(seed):
    e, rng = economy.resolve(random_params(seed, horizons=(1,))), np.random.default_rng(seed)
    point = np.array([0.5, 0.06, 0.04, 0.1, *rng.uniform(0.2, 0.8, 2), 0.1])
    costate = rng.normal(size=4)

    def value(x):
        following, cost = stage.move(e, tuple(x[:4]), tuple(x[4:]))
        return cost + costate @ following

    gradient, following = stage.hamiltonian_gradient(
        e, tuple(point[:4]), tuple(point[4:]), tuple(costate)
    )
    differences = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(7)]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)
    assert following == pytest.approx(stage.move(e, tuple(point[:4]), tuple(point[4:]))[0])


def test_cheap_untargeted_tests_end_the_epidemic_in_one_week():
    p = Params(regime="untargeted", test_cost=3)
    solution = MODEL.solution(p)
    (week,) = np.flatnonzero(solution.path["test"] == 1)
    assert not solution.path["new_infections"][week:].any()
    assert solution.metrics["welfare_gain_pct"] >= 0.95
    assert solution.metrics["welfare_loss_pct"] == pytest.approx(plain_loss_of(p, solution.path))


def test_rounding_offers_no_way_to_end_the_epidemic():
    p = Params(regime="isolate", signal_if_infected=1, symptoms_per_week=0.6, horizon_weeks=208)
    held = MODEL.mean_field(p, lambda seen: Orders(isolate=1.0))
    assert (held["infected"] > held["known_infected"]).all()
    solution = MODEL.solution(p)
    assert solution.metrics["welfare_loss_pct"] == pytest.approx(
        plain_loss_of(p, solution.path), abs=1e-4
    )


@pytest.mark.parametrize("signals", [(0.0044, 0.38), (0.03, 0.15), (0.2, 0.3)])
def test_proposition_1_isolation_is_exhausted_before_anyone_is_sent_home(signals):
    path = solve(
        "testing",
        {
            "regime": "isolate",
            "home_weight": 0,
            "home_transmission_per_week": 0,
            "sick_productivity": 1,
            "treatment_cost": 20,
            "signal_if_susceptible": signals[0],
            "signal_if_infected": signals[1],
        },
    ).path[:-1]
    mostly_susceptible = path["susceptible"] > path["infected"] - path["known_infected"]
    locked = path[mostly_susceptible & (path["home_unknown"] > 1e-6)]
    assert len(locked) >= 3
    assert locked["isolate"] == pytest.approx(1)


@pytest.mark.parametrize(
    "params",
    [{}, {"antibody_test": False}, *({"regime": r} for r in ("lockdown", "untargeted", "isolate"))],
    ids=str,
)
def test_feedback_is_as_good_as_solving_afresh_away_from_the_path(params):
    p, rng = Params(**params), np.random.default_rng(0)
    e, policy = economy.resolve(p), MODEL.solution(p).policy
    for _ in range(20):
        first, s = int(rng.integers(60)), rng.uniform(0.4, 0.98)
        u = min(10 ** rng.uniform(-4, -0.8), (1 - s) / 2)
        k = u * rng.uniform()
        stocks = (s, u, k, 0.0 if p.antibody_test else (1 - s - u - k) / 2)
        afresh = solver.search(e, stocks, p.horizon_weeks - first)[0].cost
        cost, weight = 0.0, 1 - e.discount
        for week in range(first, p.horizon_weeks):
            s, u, k, q = stocks
            told = policy(Observation(7.0 * week, s, u + k, known_infected=k, unknown_recovered=q))
            controls = (told.home_unknown, told.home_recovered, told.test + told.isolate)
            stocks, paid = stage.move(e, stocks, controls)
            cost, weight = cost + weight * paid, weight * e.discount
        cost += weight * stage.final_cost(e, stocks)[0]
        assert 100 * (np.exp(-afresh) - np.exp(-cost)) <= 0.02


@pytest.mark.parametrize(
    "params", [{}, {"regime": "isolate"}, {"regime": "untargeted", "test_cost": 3}], ids=str
)
def test_both_policies_reach_the_solved_loss_after_pickling(params):
    solution = solve("testing", params)
    for policy in pickle.loads(pickle.dumps((solution.policy, solution.plan))):
        loss = mean_field("testing", policy, params)[1]["welfare_loss_pct"]
        assert loss == pytest.approx(solution.metrics["welfare_loss_pct"], abs=1e-4)
    assert solution.numerical_error < 1e-4


@pytest.mark.parametrize("regime", ["lockdown", "untargeted", "test", "isolate"])
def test_feedback_gives_lawful_and_repeatable_orders_for_any_observation(regime):
    policy, rng = solve("testing", {"regime": regime}).policy, np.random.default_rng(1)
    shares = [-0.1, 0.0, 1e-300, 1e-9, 0.01, 0.5, 1.0, 1.2, np.nan]
    for _ in range(150):
        seen = Observation(rng.uniform(0, 600), *rng.choice(shares, 6))
        orders = policy(seen)
        assert all(0 <= share <= 1 for share in orders)
        assert orders.test == 0 or regime in ("untargeted", "test")
        assert orders.isolate == 0 or regime == "isolate"
        assert policy(seen) == orders


@pytest.mark.parametrize("seen", [Observation(70, 0.9, 0.0), Observation(78 * 7, 0.9, 0.05)])
def test_life_returns_to_normal_without_cases_and_after_the_horizon(seen):
    assert solve("testing").policy(seen) == pytest.approx(Orders(*[1 / 101] * 3))


@pytest.mark.parametrize("seed", [1000, 1084, 1314])
def test_testing_every_signal_is_not_overlooked(seed):
    """On these parameters, descents that start from a lockdown end 15% to 37% higher."""
    p = solvers.random_params("testing", seed)
    usual = np.full(p.horizon_weeks, economy.resolve(p).usual_shares[economy.AT_WORK])
    simple = plain_loss_pct(p, usual, usual, np.ones(p.horizon_weeks))
    assert MODEL.solution(p).metrics["welfare_loss_pct"] <= simple * (1 + 1e-6)


def test_ruinously_dear_tests_leave_the_best_lockdown():
    p = Params(regime="untargeted", substitution_elasticity=0.9999, horizon_weeks=20)
    ours, alone = (MODEL.solution(each).metrics for each in (p, p.replace(regime="lockdown")))
    assert ours["welfare_loss_pct"] == pytest.approx(alone["welfare_loss_pct"], rel=1e-3)
