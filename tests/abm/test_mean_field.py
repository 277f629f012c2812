"""Large mixed populations against each model's mean field."""

from functools import cache

import numpy as np
import pytest

from abm import Simulation, World
from abm.simulation import vaccine_day
from planner import Constant, Orders, mean_field, solve
from tests.abm.tools import (
    NO_POLICY,
    STANDARD_ERRORS,
    assert_mean,
    assert_share,
    runs,
    scores,
    standard_error,
)

MILLION = 1_000_000
SIZES = [50_000, pytest.param(MILLION, marks=pytest.mark.slow)]
TIMING_REGIMES = ["none", "equilibrium", "susceptible", "infected", "broad", "passports"]


@cache
def solved(model, **params):
    return solve(model, params)


def mixed(model, agents, **params):
    return World(model, params, population={"agents": agents})


def assert_near(sample, expected, share):
    """Within `share` of the mean field, or else within sampling error of it."""
    error = standard_error(sample)
    print(f"{np.mean(sample):.5g} ± {error:.2g} against {expected:.5g}")
    assert abs(np.mean(sample) - expected) <= max(share * abs(expected), STANDARD_ERRORS * error)


@pytest.mark.parametrize("agents", SIZES)
@pytest.mark.parametrize(
    ("params", "optimal", "loss"),
    [({}, False, 1.906), ({}, True, 1.522), ({"antibody_test": False}, True, 1.665)],
)
def test_lockdown_loss_is_within_one_percent(agents, params, optimal, loss):
    policy = solved("lockdown", **params).policy if optimal else NO_POLICY
    losses = scores(mixed("lockdown", agents, **params), policy)["welfare_loss_pct"]
    assert_near(losses, loss, 0.01)
    assert agents < MILLION or losses.mean() == pytest.approx(loss, rel=0.01)


@pytest.mark.parametrize("step_days", [1, 0.25])
def test_unmitigated_peak_has_no_bias_from_the_step(step_days):
    """Whole-day simulation would give 37.2% in place of this closed form's 36.2%."""
    world = World("lockdown", simulation={"step_days": step_days, "days": 60})
    peak = 0.99 - (1 + np.log(3.6 * 0.98)) / 3.6
    assert_mean(scores(world)["peak_infected_pct"], 100 * peak, slack=0.05)


@pytest.mark.parametrize(
    ("agents", "planned", "mean", "sd", "rounding"),
    [
        (1_000, False, 6.66, 0.41, 0.005),
        (1_000, True, 3.32, 0.90, 0.005),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [
                (10_000, False, 6.65, 0.12, 0.005),
                (10_000, True, 3.54, 0.27, 0.005),
                (100_000, False, 6.656, 0.041, 0.0005),
                (100_000, True, 3.566, 0.083, 0.0005),
            ]
        ),
        pytest.param(MILLION, False, 6.658, 0.012, 0.0005, marks=pytest.mark.study),
        pytest.param(MILLION, True, 3.570, 0.025, 0.0005, marks=pytest.mark.study),
    ],
)
def test_testing_losses_match_an_independent_simulation(agents, planned, mean, sd, rounding):
    """The expected means and standard deviations come from 400 runs, with their own error."""
    replicates = 100 if agents == MILLION else 400
    policy = solved("testing").plan if planned else NO_POLICY
    losses = scores(mixed("testing", agents), policy, replicates)["welfare_loss_pct"]
    print(f"{losses.mean():.4f} ({losses.std():.4f})")
    error = STANDARD_ERRORS * sd * np.sqrt(1 / replicates + 1 / 400)
    assert losses.mean() == pytest.approx(mean, abs=error + rounding)
    assert losses.std() == pytest.approx(sd, abs=error / np.sqrt(2) + rounding)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["plan", "policy"])
@pytest.mark.parametrize(
    "params",
    [
        *({"regime": regime} for regime in ("none", "lockdown", "untargeted", "test", "isolate")),
        {"antibody_test": False},
        {"antibody_test": False, "regime": "isolate"},
        {"infection_law": "meetings"},
        {"infection_law": "meetings", "regime": "none"},
    ],
    ids=str,
)
def test_every_testing_regime_is_within_five_hundredths_of_a_point(params, form):
    solution = solved("testing", **params)
    losses = scores(mixed("testing", MILLION, **params), getattr(solution, form), 12)
    losses, expected = losses["welfare_loss_pct"], solution.metrics["welfare_loss_pct"]
    print(f"{losses.mean():.4f} ± {standard_error(losses):.4f} against {expected:.4f}")
    assert losses.mean() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "params", [{}, {"antibody_test": False}, {"infection_law": "meetings"}], ids=str
)
def test_testing_agents_follow_the_mean_field_under_every_order_at_once(params):
    params = params | {"signal_if_susceptible": 0.05, "horizon_weeks": 30}
    policy = Constant(Orders(0.1, 0.1, 0.4, test=0.3, isolate=0.2))
    path, _ = mean_field("testing", policy, params)
    paths = [run.path() for run in runs(mixed("testing", 100_000, **params), policy)]
    for name in ("new_infections", "new_deaths", "tests", "at_home", "isolated", "known_infected"):
        assert_mean([simulated[name].sum() for simulated in paths], path[name].sum())


def test_realised_signal_rates_match_the_parameters():
    world = mixed("testing", 200_000, signal_if_susceptible=0.02, signal_if_infected=0.3)
    totals = Simulation(world, NO_POLICY).run().counts().sum()
    assert_share(totals["signals_susceptible"], totals["unsignalled_susceptible"], 0.02)
    assert_share(totals["signals_infected"], totals["unsignalled_infected"], 0.3)


@pytest.mark.parametrize("agents", SIZES)
@pytest.mark.parametrize("optimal", [False, True])
def test_vaccine_agents_are_within_two_percent(agents, optimal):
    policy = solved("vaccine").policy if optimal else NO_POLICY
    simulated = scores(mixed("vaccine", agents), policy, 10)
    expected = mean_field("vaccine", policy)[1]
    for name in ("deaths_pct", "welfare_loss_utils", "attack_pct"):
        assert_near(simulated[name], expected[name], 0.02)


def test_doses_wasted_on_undiagnosed_cases_are_counted_as_the_planner_counts_them():
    """A fifth of these doses are wasted. The slack is for giving a day's doses in its morning."""
    params = {"vaccine_week": 0}
    doses = mean_field("vaccine", NO_POLICY, params)[0]["vaccinations"][:200].sum()
    world = World("vaccine", params, simulation={"days": 200})
    given = [run.path()["vaccinations"].sum() for run in runs(world, replicates=10)]
    assert_mean(given, doses, slack=0.01 * doses)


def test_fast_waning_settles_at_the_endemic_state():
    params = {"waning_per_week": 0.1, "vaccine_week": 1000}
    world = World("vaccine", params, population={"agents": 20_000}, simulation={"days": 600})
    infected = [run.path()["infected"][300:].mean() for run in runs(world, replicates=10)]
    endemic = 0.1 * (1 - 1 / 2.8) / (0.1 + 1 / 3)
    assert_mean(infected, endemic, slack=0.01 * endemic)


def test_random_arrival_dates_are_exponential():
    world = mixed("vaccine", 100, random_arrival=True)
    weeks = np.array([vaccine_day(world, k) / 7 for k in range(2000)])
    assert_mean(weeks, 50)
    assert_share(np.sum(weeks > 50), 2000, np.exp(-1))


@pytest.mark.parametrize("agents", SIZES)
def test_each_replicate_follows_the_mean_field_of_its_own_arrival_date(agents):
    world = mixed("vaccine", agents, random_arrival=True)
    policy, model, ratios = solved("vaccine").policy, world.model, []
    for run in runs(world, policy, 10):
        day, path = vaccine_day(world, run.replicate), run.path()
        assert not path["vaccinations"][path["day"] < day].any()
        assert day > 1000 or path["vaccinations"][int(np.ceil(day))] > 0
        forecast = model.score(
            world.params, model.mean_field(world.params, policy, vaccine_day=day)
        )
        ratios.append(
            [run.metrics()[k] / forecast[k] for k in ("deaths_pct", "welfare_loss_utils")]
        )
    for ratio in np.transpose(ratios):
        assert_near(ratio, 1, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["plan", "policy"])
@pytest.mark.parametrize("regime", TIMING_REGIMES)
def test_timing_agents_are_within_two_percent(regime, form):
    solution = solved("timing", regime=regime)
    simulated = scores(mixed("timing", MILLION, regime=regime), getattr(solution, form), 10)
    expected = mean_field("timing", solution.plan, {"regime": regime})[1]
    for name in ("deaths_pct", "welfare_loss_pct"):
        assert_near(simulated[name], expected[name], 0.02)


@pytest.mark.parametrize("regime", ["susceptible", "infected", "broad", "passports"])
def test_timing_agents_follow_the_mean_field_under_a_partial_lockdown(regime):
    params, policy = {"regime": regime, "initial_infected": 0.01}, Constant(0.6)
    path, _ = mean_field("timing", policy, params)
    world = World("timing", params, population={"agents": 30_000}, simulation={"days": 200})
    paths = [run.path() for run in runs(world, policy)]
    for name in ("new_infections", "at_home", "infected_at_work"):
        assert_mean([simulated[name].sum() for simulated in paths], path[name][:200].sum())
