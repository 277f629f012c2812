"""The timing model's closed forms, planner and equilibrium, against the paper and plain SciPy."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from planner import InputError, Schedule, mean_field, solve
from planner.models.timing import chosen_window, closed_forms, extensions
from planner.models.timing.economy import NO_LOCKDOWN, Params, Window
from planner.models.timing.epidemic import rollout
from planner.models.timing.equilibrium import incentives
from planner.models.timing.solver import replan, welfare_surface
from planner.models.timing.welfare import susceptible_loss, window_metrics

INSTRUMENTS = {
    "susceptible": (1, 0, 0),
    "infected": (0, 1, 0),
    "broad": (1, 1, 1),
    "passports": (1, 1, 0),
}
OTHER = {
    "r0": 3.2,
    "effectiveness": 0.3,
    "infectious_days": 10.0,
    "fatality": 0.02,
    "initial_infected": 0.003,
    "fit_to_work_share": 0.7,
    "replacement_rate": 0.7,
    "discount_factor_per_year": 0.93,
    "interest_per_year": 0.04,
    "repayment_week": 15.0,
}


def bellman_loss(p, window, own=None):
    """U0 - V_S(0), by integrating the three Bellman equations backwards from week 600.

    Everybody else keeps to `window`; the person keeps to `own` while susceptible.
    """
    own, gamma, wage = own or window, 7 / p.infectious_days, p.income_per_year / 52
    beta, f, delta = p.r0 * gamma, p.fatality, -math.log(p.replacement_rate)
    rho = p.discount_factor_per_year ** (-1 / 52) - 1
    interest = (1 + p.interest_per_year) ** (1 / 52) - 1
    flags = np.array(INSTRUMENTS.get(p.regime, (1, 0, 0)))
    dates = sorted({0, 600, p.repayment_week, *(min(t, 600) for t in (*window, *own))})
    accuracy = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-14}

    def epidemic(t, y, locked, home):
        new = beta * (1 - p.effectiveness * locked) * y[0] * y[1]
        return -new, new - gamma * y[1], (1 - f) * gamma * y[1], home @ y[:3]

    phases, y = [], (1 - p.initial_infected, p.initial_infected, 0, 0)
    for span in pairwise(dates):
        locked = window[0] <= span[0] < window[1]
        home = locked * flags * 1.0
        home[1] = 1 - p.fit_to_work_share * (1 - home[1])
        run = solve_ivp(epidemic, span, y, args=(locked, home), dense_output=True, **accuracy)
        phases.append((span, home, run.sol))
        y = run.y[:, -1]
    cost = p.transfer_share * p.replacement_rate
    cost += (1 - p.remote_work_share) * p.labour_tax / (1 - p.labour_tax)
    tax = interest * cost * wage * y[3] * math.exp(interest * p.repayment_week) / (y[0] + y[2])

    def bellman(t, v, utility, shielded, home, path):
        hazard = beta * (1 - p.effectiveness * shielded) * path(t)[1]
        return (
            rho * v[0] - utility + delta * shielded * flags[0] - hazard * (v[1] - v[0]),
            rho * v[1] - utility + delta * home[1] - gamma * ((1 - f) * v[2] - v[1]),
            rho * v[2] - utility + delta * home[2],
        )

    values = np.full(3, math.log(wage - tax) / rho)
    for span, home, path in reversed(phases):
        utility = math.log(wage - tax * (span[0] >= p.repayment_week))
        args = (utility, own[0] <= span[0] < own[1], home, path)
        values = solve_ivp(bellman, span[::-1], values, args=args, **accuracy).y[:, -1]
    return math.log(wage) / rho - values[0]


def test_thresholds_are_the_papers():
    assert closed_forms.herd_threshold(2.5) == 0.4
    assert closed_forms.final_susceptible(2.5) == pytest.approx(0.1074, abs=5e-5)
    assert closed_forms.peak_infected(2.5) == pytest.approx(0.2335, abs=5e-5)
    assert closed_forms.second_wave_effectiveness(2.5) == pytest.approx(0.3891, abs=5e-5)
    assert closed_forms.suppression_effectiveness(2.5) == pytest.approx(0.6)
    assert closed_forms.ideal_start_susceptible(2.5, 0.6) == pytest.approx(0.5903, abs=5e-5)
    assert closed_forms.least_deaths(2.5, 0.01) == pytest.approx(0.006)


@pytest.mark.parametrize("r0", [0.5, 1.3, 2.5, 12])
def test_closed_forms_describe_the_unmitigated_epidemic(r0):
    epidemic = rollout(Params(r0=r0, initial_infected=1e-9), NO_LOCKDOWN)
    assert epidemic.susceptible[-1] == pytest.approx(closed_forms.final_susceptible(r0), abs=1e-6)
    assert epidemic.infected.max() == pytest.approx(closed_forms.peak_infected(r0), abs=1e-4)
    curve = [closed_forms.prevalence(r0, s) for s in epidemic.susceptible]
    assert epidemic.infected == pytest.approx(curve, abs=1e-6)


@pytest.mark.parametrize("r0", [1.8, 2.5, 4])
@pytest.mark.parametrize("excess", [-0.02, 0.02])
def test_a_second_wave_follows_only_a_lockdown_above_the_threshold(r0, excess):
    effectiveness = closed_forms.second_wave_effectiveness(r0) + excess
    epidemic = rollout(Params(r0=r0, effectiveness=effectiveness), Window(0, 300))
    assert (epidemic.infected[epidemic.weeks > 300].max() > epidemic.at(300)[1]) == (excess > 0)


@pytest.mark.parametrize("excess", [-0.01, 0.01])
def test_only_a_lockdown_above_the_higher_threshold_stops_all_growth(excess):
    p = Params(r0=4, effectiveness=closed_forms.suppression_effectiveness(4) + excess)
    peak = rollout(p, Window(0, math.inf)).infected.max()
    assert (peak > 1.001 * p.initial_infected) == (excess < 0)


def test_a_stronger_first_lockdown_makes_the_second_wave_worse():
    waves = []
    for effectiveness in (0.45, 0.5, 0.55):
        path, _ = mean_field("timing", Schedule([0, 500], [1, 0]), {"effectiveness": effectiveness})
        waves.append(path.infected[path.day > 500].max())
    assert waves[0] < waves[1] < waves[2]


@pytest.mark.parametrize(("r0", "effectiveness"), [(2.5, 0.6), (4, 0.7), (2, 0.95)])
def test_a_lockdown_from_the_ideal_start_rests_at_herd_immunity(r0, effectiveness):
    p = Params(r0=r0, effectiveness=effectiveness, initial_infected=1e-8)
    ideal = closed_forms.ideal_start_susceptible(r0, effectiveness)
    week = rollout(p, NO_LOCKDOWN).week_reaching(ideal)
    assert rollout(p, Window(week, math.inf)).susceptible[-1] == pytest.approx(1 / r0, abs=1e-4)


def test_a_weak_lockdown_has_no_ideal_start():
    with pytest.raises(InputError, match=r"above 0\.3891"):
        closed_forms.ideal_start_susceptible(2.5, 0.36)


def test_the_four_instruments_give_one_epidemic_at_different_costs():
    runs = {
        regime: mean_field("timing", Schedule([70, 280], [1, 0]), {"regime": regime})
        for regime in INSTRUMENTS
    }
    for path, _ in runs.values():
        assert path.infected[:700].tolist() == runs["broad"][0].infected[:700].tolist()
    by_cost = sorted(runs, key=lambda regime: runs[regime][1]["welfare_loss_pct"])
    assert by_cost == ["infected", "susceptible", "passports", "broad"]


@pytest.mark.parametrize("regime", INSTRUMENTS)
def test_welfare_solves_the_bellman_equations(regime):
    p = Params(**OTHER, regime=regime)
    assert susceptible_loss(p, Window(1, 17)) == pytest.approx(bellman_loss(p, (1, 17)), rel=1e-6)


@pytest.mark.slow
def test_scipy_finds_the_planners_window():
    p = Params(**OTHER)
    fit = minimize(lambda w: bellman_loss(p, w), (2, 12), method="Powell", options={"ftol": 1e-7})
    assert chosen_window(p) == pytest.approx(fit.x, abs=0.02)


@pytest.mark.parametrize(
    "params",
    [
        {"effectiveness": 0.6},
        {"effectiveness": 1},
        {"effectiveness": 0.8, "fatality": 0.2, "transfer_share": 0, "labour_tax": 0.01},
        {"regime": "infected", "r0": 6, "fatality": 0.001},
        {"replacement_rate": 1},
    ],
)
def test_no_point_of_the_welfare_surface_beats_the_planner(params):
    ends = [*range(0, 100, 2), *np.geomspace(100, 1e4, 20), math.inf]
    surface = welfare_surface(Params(**params), np.arange(0, 25, 0.5), ends)
    assert solve("timing", params).metrics["welfare_loss_usd"] <= surface.min() * (1 + 1e-5)


def test_lifting_an_early_lockdown_too_soon_is_worse_than_none():
    (none, early), (backwards, _) = welfare_surface(Params(), [0, 30], [0, 15])
    assert [none, backwards] == pytest.approx([91557.2, 91557.2], rel=1e-5)
    assert early > none


@pytest.mark.parametrize("params", [{}, OTHER, {"initial_infected": 0.3}, {"fatality": 0.0005}])
def test_no_other_window_beats_the_equilibrium_for_an_individual(params):
    p = Params(**params, regime="equilibrium")
    first, last = window = chosen_window(p)
    others = [(0, 0), (0, 100), (5, 15), (12, 20), (20, 60), (first, last + 0.2)]
    others += [(first + 0.2, last), (max(first - 0.2, 0), last), (first, max(last - 0.2, 0))]
    keeping = bellman_loss(p, window)
    assert min(bellman_loss(p, window, own) for own in others) > keeping - 1e-6


@pytest.mark.slow
def test_the_gain_from_deviating_is_that_of_the_best_other_window():
    p, common = Params(regime="equilibrium"), Window(5, 25)
    best = minimize(lambda own: bellman_loss(p, common, tuple(own)), (12, 35), method="Powell")
    gain = bellman_loss(p, common) - best.fun
    assert incentives(p, common).gain == pytest.approx(gain, rel=1e-3)


def test_a_missing_equilibrium_is_reported():
    with pytest.raises(InputError, match=r"no equilibrium .* effectiveness 0\.6"):
        solve("timing", {"regime": "equilibrium", "effectiveness": 0.6})


@pytest.mark.parametrize("week", [5, 20, 35])
def test_a_planner_for_everyone_keeps_to_the_plan(week):
    window = chosen_window(Params())
    assert replan(Params(), window, week) == pytest.approx(window, abs=0.02)


def test_a_planner_for_the_remaining_susceptible_postpones_the_end():
    window = chosen_window(Params())
    later = replan(Params(), window, 20, "susceptible")
    assert later == pytest.approx((window.start_week, 43.2), abs=0.05)


def test_replanning_lifts_a_useless_lockdown_and_cannot_undo_a_finished_one():
    assert replan(Params(), Window(10, 200), 100) == (10, 100)
    assert replan(Params(), Window(1, 3), 8) == (1, 3)


@pytest.mark.parametrize("regime", ["equilibrium", "susceptible", "broad"])
@pytest.mark.parametrize(
    "params", [{"r0": 0.8}, {"initial_infected": 0}, {"effectiveness": 0}, {"fatality": 0}]
)
def test_nobody_stays_home_for_nothing(params, regime):
    metrics = solve("timing", params | {"regime": regime}).metrics
    assert metrics["start_week"] is None
    assert all(value is None or math.isfinite(value) for value in metrics.values())


@pytest.mark.parametrize("regime", ["equilibrium", "broad"])
def test_a_free_lockdown_never_ends(regime):
    free = {"replacement_rate": 1, "transfer_share": 0, "labour_tax": 0}
    assert chosen_window(Params(**free, regime=regime)) == (0, math.inf)


def test_the_peak_is_found_in_a_second_wave():
    peak = window_metrics(Params(effectiveness=0.9), Window(0, 400))["peak_infected_pct"]
    assert peak == pytest.approx(23.35, abs=0.02)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"interest_per_year": 0.5, "repayment_week": 1500}, "whole wage"),
        ({"income_per_year": 60}, "must exceed 52"),
        ({"transfer_share": 0.6}, "add up to more than 1"),
        ({"regime": "all"}, "params.regime"),
    ],
)
def test_an_impossible_economy_is_refused(params, message):
    with pytest.raises(InputError, match=message):
        solve("timing", params)


def test_suppression_takes_as_long_as_decay_implies():
    decay = 7 / 18 * (1 - 0.5)
    weeks = extensions.suppression_weeks(Params(r0=0.5), 66e6)
    assert weeks == pytest.approx(math.log(6600) / decay, rel=1e-3)
    assert extensions.suppression_weeks(Params(r0=1), 66e6) == pytest.approx(1856, abs=1)
    assert extensions.suppression_weeks(Params(), 100) == 0


def test_constant_returns_to_matching_follow_the_papers_solution():
    assert extensions.matching_threshold(2.5, 2, 0.01) == pytest.approx(0.4)
    assert extensions.matching_threshold(2.5, 1, 0.01 * 7 / 18) == pytest.approx(0.3991, abs=5e-5)
    s, d = 0.3, 0.05
    printed = (1 - 0.4 * d) * (1 - s) + 0.4 * (1 - d) * math.log(s)
    assert extensions.matching_prevalence(2.5, 1, d, s) == pytest.approx(printed)
