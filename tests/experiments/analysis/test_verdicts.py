"""What studies claim where outbreaks die out, events are rare, or policies tie."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from benchmarks.studies import coverage
from experiments import load_result, load_scenario, robustness, run, sweep, trace
from experiments.analysis.intervals import estimate
from planner.settings import InputError

FAST = {"params.transmission_per_day": 0.5, "params.infectious_days": 5, "simulation.days": 100}
FEW_CASES = {
    "params.r0": 4,
    "params.infectious_days": 5,
    "params.initial_infected": 3 / 5000,
    "population.agents": 5000,
    "simulation.days": 100,
    "policies": ["none"],
}
FINAL_PCT = 100 * brentq(lambda z: z - 1 + np.exp(-4 * z), 0.5, 1)


def lockdown(values):
    return load_scenario("lockdown", FAST | {"population.agents": 2000} | values)


def holds(value, truth):
    return value["ci95"][0] <= truth <= value["ci95"][1]


@pytest.mark.slow
def test_intervals_hold_the_truth_where_one_outbreak_in_64_dies_out():
    pool = coverage.pool_of("rare extinction", 150, None)[:1]
    found = [estimate(runs["attack_pct"]) for (runs,) in coverage.batches_of(pool, 20, 15)]
    assert any(value["sd"] < 1 for value in found)
    assert sum(holds(value, FINAL_PCT * 63 / 64) for value in found) >= 13
    assert all(value["ci95"][1] <= 100 for value in found)


def test_extinction_is_an_outcome_and_the_mean_field_meets_the_major_outbreaks(tmp_path):
    values = FEW_CASES | {"params.initial_infected": 1 / 5000, "simulation.replicates": 100}
    result = run(load_scenario("timing", values))
    entry = result.summary["policies"]["none"]
    chance, given = entry["extinction"]["chance_pct"], entry["extinction"]["given_major"]
    assert chance["mean"] == pytest.approx(25, abs=4 * np.sqrt(25 * 75 / 100))
    assert given["attack_pct"]["mean"] == pytest.approx(FINAL_PCT, abs=0.15)
    assert abs(entry["gap"]["attack_pct"]["mean"]) < 0.15
    assert "dies out early" in " ".join(result.findings)
    assert "Early extinction" in result.save(tmp_path).read_text("utf-8")
    assert "early_extinction_pct" in set(load_result(tmp_path).tables["major_outbreaks"]["metric"])


@pytest.mark.parametrize(
    "values",
    [
        {"params.initial_infected": 0.02},
        {"params.transmission_per_day": 0.1, "params.initial_infected": 0.001},
        {"params.initial_infected": 0, "disease.imports_per_day": 2},
        {"params.initial_infected": 0},
    ],
    ids=["many first cases", "R0 below 1", "steady imports", "no infection"],
)
def test_no_allowance_is_made_where_only_one_fate_is_possible(values):
    result = run(lockdown(values | {"policies": ["none"], "simulation.replicates": 10}))
    entry = result.summary["policies"]["none"]
    assert entry["extinction"] is None
    assert np.ptp(entry["simulated"]["attack_pct"]["ci95"]) < 4


@pytest.mark.slow
def test_an_outbreak_that_no_run_showed_is_allowed_for():
    _, values = coverage.DESIGNS["rare outbreaks"]
    pool = coverage.pool_of("rare outbreaks", 100, None)[:1]
    quiet = [b for (b,) in coverage.batches_of(pool, 10, 6) if b.table["attack_pct"].max() < 10]
    assert quiet
    for runs in quiet:
        assert holds(estimate(runs["attack_pct"]), pool[0].table["attack_pct"].mean())
        assert not len(runs.major())
    alone = run(load_scenario("lockdown", values | {"simulation.replicates": 2}))
    assert alone.to_json()


@pytest.mark.parametrize(("first_cases", "lifted"), [(20, 55), (400, 75)])
def test_a_wave_after_a_lockdown_that_no_run_lasted_out_is_allowed_for(first_cases, lifted):
    """Cases fall by 0.155 a day in lockdown, so a few in a thousand runs keep one to its end."""
    values = {
        "params.effectiveness": 1,
        "params.initial_infected": first_cases / 2000,
        "params.initial_susceptible": 1 - first_cases / 2000,
        "simulation.days": 300,
        "simulation.replicates": 5,
        "policies": ["lifted"],
        "policy.lifted": {"kind": "schedule", "days": [0, lifted], "levels": [0.7, 0]},
    }
    found = run(lockdown(values)).summary["policies"]["lifted"]["simulated"]["attack_pct"]
    survival = first_cases * np.exp((0.5 * 0.3**2 - 0.2) * lifted)
    assert found["ci95"][1] > found["mean"] + 2.776 * found["sd"] / 5**0.5 + 30 * survival


def test_a_run_that_ends_with_its_outbreak_growing_has_not_died_out():
    values = {"params.initial_infected": 0.001, "population.agents": 20_000, "simulation.days": 6}
    values |= {"disease.imports_per_day": 0.01, "simulation.replicates": 4, "policies": ["none"]}
    assert run(lockdown(values)).summary["policies"]["none"]["extinction"] is None


@pytest.mark.slow
def test_the_long_chains_of_an_outbreak_that_cannot_grow_are_allowed_for():
    pool = coverage.pool_of("no growth", 200, None)[:1]
    found = [estimate(runs["attack_pct"]) for (runs,) in coverage.batches_of(pool, 10, 20)]
    # A chain has 1 / (1 - R0) cases on average, or a few less as people become immune.
    assert sum(holds(value, 100 * 9.5 / 5000) for value in found) >= 16


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("lockdown", FAST | {"params.fatality": 1e-5, "params.fatality_slope": 0}),
        ("testing", {"params.fatality": 1e-5}),
        ("vaccine", {"params.deaths_per_diagnosed_week": 1e-4, "simulation.days": 200}),
        ("timing", FEW_CASES | {"params.fatality": 1e-5, "params.r0": 9}),
    ],
)
def test_rare_deaths_get_an_interval_with_width_within_the_possible_range(model, values):
    small = {"population.agents": 500, "simulation.replicates": 5, "policies": ["none"]}
    entry = run(load_scenario(model, values | small)).summary["policies"]["none"]
    found = entry["simulated"]
    assert found["deaths_pct"]["ci95"][0] == 0
    assert found["deaths_pct"]["ci95"][1] >= 100 / 500 * (1 - 0.025 ** (1 / 5)) - 1e-9
    assert holds(found["total_deaths_pct"], entry["mean_field"]["total_deaths_pct"])
    assert found["attack_pct"]["ci95"][1] <= 100
    assert np.ptp(found["cost_per_person"]["ci95"]) > 2.8e6 / 500 / 2


def test_deaths_that_cannot_happen_are_exactly_zero():
    values = {"params.fatality": 0, "params.fatality_slope": 0, "simulation.replicates": 3}
    found = run(lockdown(values | {"policies": ["none"]})).summary["policies"]["none"]
    assert found["simulated"]["deaths_pct"]["ci95"] == [0, 0]


@pytest.mark.slow
def test_regret_is_led_by_that_against_the_best_policy_tried():
    town = {"population.contacts": "town", "population.agents": 5000, "simulation.replicates": 8}
    result = robustness(
        load_scenario("testing", town), stresses={"transmission": [1.1]}, estimated=False
    )
    entry = result.summary["stresses"]["transmission=1.1"]
    runs = result.tables["replicates"].query("stress == 'transmission=1.1'")
    losses = runs.groupby("policy")["welfare_loss_pct"].mean()
    best, feedback = entry["best_tried"], entry["policies"]["optimal"]
    assert best in ("threshold", "none")
    assert feedback["regret_to_best"]["mean"] == pytest.approx(losses["optimal"] - losses[best])
    assert feedback["regret_to_best"]["ci95"][0] > feedback["regret"]["mean"]
    assert all(own["regret_to_best"]["ci95"][1] >= 0 for own in entry["policies"].values())
    assert next(f for f in result.findings if "regret" in f).startswith("Against the best policy")


def stressed(seed, rates):
    values = {"simulation.seed": seed, "simulation.replicates": 8, "params.initial_infected": 0.02}
    return robustness(lockdown(values), stresses={}, vary={"disease.r0": rates}, estimated=False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_stresses_of_like_size_tie(seed):
    result = stressed(seed, [6, 6.001, 6.002])
    assert len(result.summary["most_harmful"]) > 1
    assert "harmed most" not in " ".join(result.findings)
    assert "cannot rank them" in " ".join(result.findings)


@pytest.mark.slow
def test_a_stress_that_is_clearly_the_worst_is_named():
    result = stressed(1, [2.6, 6])
    assert result.summary["most_harmful"] == ["disease.r0=6"]
    assert "harmed most by" in " ".join(result.findings)


def test_repeated_rows_of_draws_count_once():
    rows = pd.DataFrame({"disease.r0": [1.8, 2.5, 3.5]})
    values = {"simulation.replicates": 9, "params.initial_infected": 0.02, "simulation.days": 40}
    result = robustness(lockdown(values), stresses={}, draws=rows, estimated=False)
    runs = result.tables["replicates"].query("stress == 'draws' and policy == 'none'")
    by_row = runs["deaths_pct"].groupby(result.tables["draws"]["disease.r0"].to_numpy()).mean()
    entry = result.summary["stresses"]["draws"]
    half = 4.303 * by_row.sem()  # Student's t with two degrees of freedom.
    assert entry["units"] == 3
    found = entry["policies"]["none"]["deaths_pct"]["ci95"]
    assert found[1] == pytest.approx(by_row.mean() + half, rel=1e-3)


MILD = {"policies": ["none", "mild"], "policy.mild": {"kind": "constant", "level": 0.5}}


@pytest.mark.slow
def test_precision_adds_runs_until_it_is_met_and_the_saved_scenario_repeats_them():
    scenario = lockdown(MILD | {"simulation.replicates": 2, "params.initial_infected": 0.02})
    result = run(scenario, precision=0.05)
    found = result.summary["precision"]
    saving = result.summary["policies"]["mild"]["against_baseline"]["welfare_loss_pct"]
    assert found["met"]
    assert np.ptp(saving["ci95"]) / 2 <= 0.05 * abs(saving["mean"])
    assert 10 < found["replicates"] == result.summary["replicates"] < 1000
    assert f"replicates = {found['replicates']}" in result.texts["scenario.toml"]


@pytest.mark.parametrize(
    "study",
    [
        lambda s, **more: sweep(s, {"population.compliance": [0.5, 1]}, **more),
        pytest.param(
            lambda s, **more: trace(s, {"tracing.coverage": [0.5]}, outbreaks=3, **more),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda s, **more: robustness(s, stresses={"late": [7]}, estimated=False, **more),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["sweep", "trace", "robustness"],
)
def test_precision_stops_at_its_cap_and_says_so(study):
    scenario = lockdown(MILD | {"simulation.days": 30, "simulation.replicates": 2})
    summary = json.loads(study(scenario, precision=1e-4, max_replicates=12).to_json())
    assert (summary["precision"]["met"], summary["precision"]["replicates"]) == (False, 12)
    assert "NOT met with 12 runs" in summary["notes"][0]


@pytest.mark.parametrize("precision", [0, 5, float("nan")])
def test_an_impossible_precision_is_refused(precision):
    with pytest.raises(InputError, match="it is a share"):
        run(lockdown({}), precision=precision)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["rare outbreaks", "rare deaths"])
def test_a_small_study_of_coverage(design):
    pool = coverage.pool_of(design, 500, None)
    for name in ("mean deaths", "paired difference in loss", "worst 5%"):
        kind = coverage.EPIDEMICS[name]._replace(textbook=None)
        found = coverage.score(kind, pool, list(coverage.batches_of(pool, kind.runs, 25)))
        assert found["intervals"] == 25
        assert coverage.holds_its_level(found)
        assert found["no_width"] == 0
