"""What is fitted is what is run: the history, and the state today."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import experiments
from abm import Simulation
from calibration import FitSettings
from experiments.cli import app
from experiments.execution.arms import make_arm
from experiments.studies.calibrate.fit_scenarios import dotted, honouring
from planner import InputError
from tests.calibration.fit.test_fit_waves import FILES, PEOPLE, on, solved

KNOWN = FitSettings(population=1e6, infectious_days=5, delay_days=0, draws=20)
LOCKDOWNS = KNOWN.replace(lockdown_start=on(30, 120), lockdown_end=on(80))


def written(result, name, values=None):
    return experiments.load_scenario(tomllib.loads(result.texts[name]), values)


def arm_of(scenario, days, policy="fitted"):
    arm = make_arm(policy, scenario.known_policies()[policy], scenario)
    return arm.under({"simulation.days": days})


def daily_infections(path, days):
    return 1e6 * np.bincount(
        (path["day"][:-1] + 1e-9).astype(int), path["new_infections"][:-1], days
    )


@pytest.fixture(scope="module")
def locked():
    return experiments.calibrate_fit(FILES / "two_lockdowns.csv", settings=LOCKDOWNS, workers=1)


@pytest.mark.parametrize(
    "settings",
    [
        LOCKDOWNS,
        KNOWN.replace(change=on(30, 80, 120)),
        KNOWN.replace(change=on(30, 80), lockdown_start=on(120), lockdown_end=on(180)),
    ],
)
def test_the_mean_field_replays_the_history_and_today_goes_on_as_forecast(settings):
    result = experiments.calibrate_fit(FILES / "two_lockdowns.csv", settings=settings, workers=1)
    fitted = result.tables["reports"]["fitted"].tolist()
    path = arm_of(written(result, "scenario.toml"), 170).mean_field()
    assert daily_infections(path, 170) == pytest.approx(fitted, rel=0.002)
    today = written(result, "today.toml")
    assert str(today.start_date) == result.summary["last_date"] == "2021-08-17"
    ahead = daily_infections(arm_of(today, 29).mean_field(), 29)[1:].reshape(4, 7).sum(axis=1)
    assert ahead == pytest.approx(result.tables["forecast"]["estimate"].tolist(), rel=0.002)


def test_a_lockdown_in_force_counts_once(locked):
    params = written(locked, "today.toml").parameters()
    assert params.transmission_per_day == pytest.approx(0.32, rel=0.02)
    history = arm_of(written(locked, "scenario.toml"), 200).mean_field()
    lifted = history[history["day"] == 199][0]
    spread = lifted["new_infections"] / lifted["susceptible"] / lifted["infected"]
    assert spread / written(locked, "scenario.toml").simulation.step_days == pytest.approx(
        params.transmission_per_day, rel=0.05
    )
    draws = locked.tables["today_draws"]
    left = (1 - 0.7 * draws["params.effectiveness"]) ** 2
    assert (draws["params.transmission_per_day"] * left).tolist() == pytest.approx(
        [0.14] * 20, rel=0.05
    )
    comments = " ".join(x[2:] for x in locked.texts["today.toml"].splitlines() if x[:1] == "#")
    assert "A lockdown is in force" in comments and "Immunity is complete" in comments


@pytest.mark.slow
def test_agents_with_a_latent_period_replay_the_history_and_go_on_from_today():
    settings = KNOWN.replace(change=on(30, 80), first_date=on(20)[0], last_date=on(125)[0])
    values = {"disease.latent_days": 3, "population.agents": 1_000_000}
    result = experiments.calibrate_fit(FILES / "two_waves.csv", settings=settings, values=values)
    fitted = result.tables["reports"]["fitted"].to_numpy()[:105].reshape(-1, 7).sum(axis=1)
    forecast = result.tables["forecast"]["estimate"]
    for name, skipped, expected in (("scenario.toml", 0, fitted), ("today.toml", 1, forecast)):
        days = skipped + 7 * len(expected)
        arm = arm_of(written(result, name), days)
        paths = (Simulation(arm.scenario.world(), arm.policy, k).run().path() for k in range(16))
        weeks = np.array([daily_infections(path, days)[skipped:] for path in paths])
        weeks = weeks.reshape(16, -1, 7).sum(axis=2)
        assert (abs(weeks.mean(axis=0) - expected) < 4 * weeks.std(axis=0, ddof=1) / 16**0.5).all()


def test_with_a_latent_period_todays_mean_field_follows_the_forecast():
    """Its one stage is exact only while growth stays as it is today, and here growth slows."""
    settings = KNOWN.replace(change=on(30, 80), first_date=on(20)[0], last_date=on(110)[0])
    values = {"disease.latent_days": 3, "params.infectious_days": 5}
    result = experiments.calibrate_fit(FILES / "two_waves.csv", settings=settings, values=values)
    today = written(result, "today.toml")
    ahead = daily_infections(arm_of(today, 29).mean_field(), 29)[1:].reshape(4, 7).sum(axis=1)
    forecast = result.tables["forecast"]["estimate"]
    assert ahead[0] == pytest.approx(forecast[0], rel=0.01)
    assert ahead == pytest.approx(forecast.tolist(), rel=0.1)
    world = today.world()
    assert world.matched_growth is None
    assert world.r0 == pytest.approx(result.tables["periods"]["r0_estimate"].iloc[-1])


def fit_to(rates, days, values=None, **settings):
    reports = solved(days, rates, first=200)[["date", "new_cases"]].round({"new_cases": 0})
    settings = KNOWN.replace(population=PEOPLE, latent_days=3, start_date=on(0)[0], **settings)
    return experiments.calibrate_fit(reports, settings=settings, values=values, workers=1)


def todays_rates(result):
    """The agents' transmission without the lockdown, and under the policy that keeps it."""
    today = written(result, "today.toml")
    level, params = today.known_policies()["fitted"].levels[0], today.parameters()
    assert level <= params.max_lockdown
    rate = params.transmission_per_day * params.infectious_days / 5
    return rate, rate * (1 - params.effectiveness * level) ** 2


def test_a_later_lockdown_deeper_than_its_level_leaves_the_rate_before_it():
    dates = {"lockdown_start": on(25, 65), "lockdown_end": on(45), "lockdown_level": 0.5}
    result = fit_to({0: 0.6, 25: 0.2, 45: 0.4, 65: 0.06}, 85, **dates)
    assert todays_rates(result) == pytest.approx((0.4, 0.06), rel=0.02)
    assert "more than a level of 0.5 can" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("dates", "unlocked"),
    [
        ({"lockdown_start": on(30), "change": on(55)}, 0.6 * 1.5),
        ({"lockdown_start": on(30, 55)}, 0.6),
    ],
)
def test_a_change_during_a_lockdown_outlasts_it_and_a_new_order_does_not(dates, unlocked):
    result = fit_to({0: 0.6, 30: 0.2, 55: 0.3}, 80, lockdown_end=on(85), **dates)
    assert todays_rates(result) == pytest.approx((unlocked, 0.3), rel=0.02)
    assert ("no part of the lockdown" in " ".join(result.summary["today_assumes"])) == (
        "change" in dates
    )
    ahead = solved(108, {0: 0.6, 30: 0.2, 55: 0.3, 85: unlocked}, first=200)["new_cases"][80:]
    assert result.tables["forecast"]["total_estimate"].iloc[-1] == pytest.approx(
        ahead.sum(), rel=0.03
    )
    assert "If the lockdown ends on 2021-05-25" in result.findings[-1]


@pytest.mark.parametrize(
    ("values", "kind", "warned"),
    [
        ({"params.max_lockdown": 0.5}, None, "cannot be run"),
        ({"policy.fitted.kind": "none"}, "none", "Your policy"),
        ({"policy.fitted": {"kind": "constant", "level": 0.2}}, "constant", "Your policy"),
        ({"params.fatality": 0}, "schedule", None),
    ],
)
def test_keys_that_the_fitted_policy_or_the_fit_cannot_take_edit_the_scenario(values, kind, warned):
    result = experiments.calibrate_fit(
        FILES / "two_lockdowns.csv", settings=LOCKDOWNS, values=values, workers=1
    )
    scenario = written(result, "scenario.toml")
    specs = scenario.policy_specs()
    assert (specs["fitted"].kind if "fitted" in specs else None) == kind
    assert [warned in text for text in result.summary["warnings"]] == [True] * bool(warned)
    assert scenario.parameters().fatality == values.get("params.fatality", 0.01)
    if warned == "Your policy":
        assert written(result, "today.toml").policy_specs()["fitted"] == specs["fitted"]
        assert not specs["fitted"].measures
        assert all(key.startswith("params.") for key in result.tables["draws"])


def test_the_draws_carry_each_rate(locked):
    draws, periods = locked.tables["draws"], locked.tables["periods"]
    left = (1 - 0.7 * draws["params.effectiveness"]) ** 2
    factors = [f"policy.fitted.measures.{k}.transmission" for k in range(2)]
    for index, factor in enumerate([1, left, draws[factors[0]], left * draws[factors[1]]]):
        ends = np.quantile(factor * draws["params.transmission_per_day"], [0, 1])
        assert ends == pytest.approx(periods.loc[index, ["low", "high"]].tolist(), rel=0.01)


@pytest.mark.slow
def test_robustness_gives_each_run_its_drawn_changes(locked):
    small = {"population.agents": 2000, "simulation.replicates": 2, "params.initial_infected": 0.05}
    small |= {"params.initial_susceptible": 0.95, "policy.fitted.measures.0.from_date": on(0)[0]}
    key = "policy.fitted.measures.0.transmission"
    options = {"stresses": {}, "estimated": False, "draws": pd.DataFrame({key: [0.0, 0.0]})}
    result = experiments.robustness(written(locked, "scenario.toml", small), **options)
    runs = result.tables["replicates"].groupby(["stress", "policy"])["attack_pct"].max()
    assert runs["draws", "fitted"] == pytest.approx(5)
    assert runs["unstressed", "fitted"] > 20 and runs["draws", "none"] > 20
    with pytest.raises(InputError, match="does not run the policy 'fitted'"):
        experiments.robustness("lockdown", **options)


@pytest.mark.slow
def test_today_goes_to_a_robustness_report_with_any_number_of_workers(tmp_path):
    def epiplan(*words):
        return CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False).stdout

    fit = ("calibrate", "fit", FILES / "two_waves.csv", "--population", 1e6, "--draws", 30)
    fit += ("--infectious-days", 5, "--change", "2021-03-31", "--change", "2021-05-20")
    one, two = (epiplan(*fit, "--workers", n, "--out", tmp_path / str(n)) for n in (1, 2))
    assert one == two
    assert json.loads(one)["transmission_per_day_3"] == pytest.approx(0.32, rel=0.02)
    for name in ("draws.csv", "today_draws.csv", "forecast.csv", "today.toml"):
        assert (tmp_path / "1" / name).read_text() == (tmp_path / "2" / name).read_text()
    printed = epiplan(
        *("robustness", tmp_path / "1/today.toml", "--draws", tmp_path / "1/today_draws.csv"),
        *("--stress", "none", "--no-estimated", "--set", "simulation.replicates=2"),
        *("--workers", 1, "--out", tmp_path / "robustness"),
    )
    assert json.loads(printed)["start_date"] == "2021-09-16"
    assert "params.initial_susceptible" in printed


def test_a_latent_period_that_is_set_is_fitted_and_other_keys_edit_both_scenarios():
    values = {"disease": {"latent_days": 4}, "params.infectious_days": 5, "params.value_of_life": 9}
    settings = FitSettings(population=1e5, draws=20)
    result = experiments.calibrate_fit(FILES / "seir.csv", settings=settings, values=values)
    assert result.summary["r0"] == pytest.approx(2.5, rel=0.01)
    assert result.summary["warnings"] == []
    for name in ("scenario.toml", "today.toml"):
        scenario = written(result, name)
        assert scenario.disease.latent_days == 4 and scenario.disease.initial_infectious_share > 0
        assert scenario.parameters().value_of_life == 9


@pytest.mark.parametrize(
    ("values", "told", "taken", "warned"),
    [
        ({"disease.infectious_days": 6}, {}, {"infectious_days": 6}, None),
        ({"params.fatality": 0.02}, {}, {"fatality": 0.02}, None),
        ({"disease.latent_days": "gamma(4, 0.5)"}, {}, {"latent_days": 2}, "only the mean of"),
        ({"params.infectious_days": 6}, {"infectious_days": 6}, {"infectious_days": 6}, None),
        ({"params.infectious_days": 6}, {"infectious_days": 9}, {"infectious_days": 9}, "ignores"),
        ({"params.infectious_days": 6}, {"estimate": ["infectious_days"]}, {}, "ignores"),
        ({"params.transmission_per_day": 0.2}, {}, {}, "ignores"),
        ({"params.fatality": 0}, {}, {"fatality": 0.01}, "ignores"),
        ({"disease.duration_shape": 4}, {}, {}, "ignores"),
        ({"population.contacts": "town"}, {}, {}, "ignores"),
        ({"params.effectiveness": 0.3}, {"lockdown_start": "2021-03-31"}, {}, "ignores"),
        ({"params.effectiveness": 0.3, "disease.duration_shape": 1}, {}, {}, None),
        ({"population.agents": 500, "policies": ["none", "fitted"]}, {}, {}, None),
    ],
)
def test_a_key_of_the_dynamics_is_honoured_or_named(values, told, taken, warned):
    settings, warnings = honouring(FitSettings(**told), dotted(values))
    assert {name: getattr(settings, name) for name in taken} == pytest.approx(taken, rel=1e-3)
    assert [f"{warned} {next(iter(values))}" in text for text in warnings] == [True] * bool(warned)
