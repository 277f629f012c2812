"""`validate` from end to end."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from typer.testing import CliRunner

from abm import Simulation
from benchmarks.studies import validation, validation_intervals
from experiments import Runner, load_result, load_scenario, validate
from experiments.commands.validate import app
from experiments.studies.validate.accuracy import study_accuracy
from experiments.studies.validate.study import make_pairs
from experiments.views.report import redraw
from planner import MODELS, Constant, Threshold, solve
from planner.settings import InputError
from tests.papers import PAPERS

QUICK = {"largest": 100_000, "runs": 60, "policy": "none"}
TINY = {"largest": 10_000, "runs": 4}


def quickly(model, values, **options):
    values = {"population.agents": 5_000, "simulation.days": 70} | values
    return validate(load_scenario(model, values), runner=Runner(1), **options)


def wrong_transmission(model, factor):
    scenario = load_scenario(model)
    params = scenario.parameters()
    return {f"params.{key}": factor * getattr(params, key) for key in scenario.problem.transmission}


@pytest.fixture(scope="module")
def weekly():
    return quickly("testing", {}, **QUICK)


def test_the_weekly_model_converges_and_has_no_step_bias(weekly):
    summary = weekly.summary
    fit = summary["convergence"]
    assert fit["slope"] == pytest.approx(-0.5, abs=4 * fit["slope_se"])
    assert summary["checks"]["extinction"]["passed"]
    assert summary["time_step"]["bias"] is None
    assert summary["verdicts"]["convergence"] == "pass"


def test_the_decompositions_steps_add_up_to_the_whole_gap(weekly):
    steps = weekly.summary["ladder"]
    assert [step["rung"] for step in steps] == [
        "finite population",
        "persistent assignment",
        "daily time",
        "natural history",
        "contact structure",
    ]
    whole = steps[-1]["loss"]["mean"] - weekly.summary["mean_field"]["welfare_loss_pct"]
    assert sum(step["step"]["mean"] for step in steps) == pytest.approx(whole)


def test_a_saved_result_redraws(weekly, tmp_path):
    page = weekly.save(tmp_path).read_text("utf-8")
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page


@pytest.mark.slow
def test_the_population_needed_gives_the_accuracy():
    summary = quickly("testing", {}, policy="none", accuracy=0.02, largest=30_000).summary
    values = {"population.agents": summary["population_needed"]["mean"], "simulation.days": 70}
    world = load_scenario("testing", values).world()
    forecast = world.model.mean_field(world.params, Constant(), days=70)["infected"][1:]
    squares = [
        ((Simulation(world, Constant(), 10_000 + k).run().path()["infected"][1:] - forecast) ** 2)
        for k in range(200)
    ]
    gap = math.sqrt(sum(squares).mean() / 200) / forecast.max()
    assert gap == pytest.approx(0.02, rel=4 * math.sqrt(1 / (2 * 200) + 1 / (2 * 900)))


def test_a_fail_is_a_result_and_not_an_error(tmp_path):
    arguments = "testing --set population.agents=1000 --set simulation.days=70 --policy none "
    arguments += "--mean-field params.work_transmission_per_week=1.65 --largest 30000 --runs 12"
    done = CliRunner().invoke(app, [*arguments.split(), "--json", "--out", str(tmp_path)])
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["passed"], summary["population_needed"]) == (0, False, None)
    assert summary["convergence"]["slope"] > -0.3
    assert summary["findings"][0].startswith("FAIL")


def test_a_wrong_value_of_life_fails_in_the_papers_own_world():
    """The infected share is the same at any value of life, so only the loss can show it."""
    wrong = {"params.value_of_life": 60}
    scenario = load_scenario("lockdown", {"population.agents": 5_000})
    result = validate(scenario, mean_field=wrong, runner=Runner(1), **TINY)
    summary, checks = result.summary, result.summary["checks"]
    assert summary["mean_field"]["welfare_loss_pct"] == pytest.approx(3.75, abs=0.005)
    assert summary["verdicts"] == {"convergence": "fail", "accuracy": "fail"}
    assert checks["scenario_loss"]["outcome"] == checks["limit_loss"]["outcome"] == "fail"
    assert checks["scenario_deaths"]["outcome"] != "fail"
    assert not summary["passed"]
    assert result.findings[0].startswith("FAIL")


def accuracy_of(model, values, accuracy=0.05, first_runs=20, policy="none", changes=None):
    pair = make_pairs(load_scenario(model, values), policy, changes or {}, 100_000, []).own
    return study_accuracy(pair, accuracy, first_runs, Runner(1))


def test_too_few_runs_are_called_so_with_the_number_needed():
    """With no policy and 2% fatality, deaths among 1,000 people vary by a quarter between runs."""
    values = {"population.agents": 1_000, "params.fatality": 0.02, "simulation.replicates": 4}
    values |= {"params.initial_unknown_infected": 0.1, "params.horizon_weeks": 10}
    result = quickly("testing", values, policy="none", accuracy=0.03, **TINY)
    test = result.summary["equivalence"]
    assert result.summary["verdicts"]["accuracy"] == "undecided"
    assert not result.summary["passed"]
    assert test["runs"] == test["most_runs"] == 128 < test["runs_needed"]
    assert "too few to tell" in result.findings[1]
    assert f"About {test['runs_needed']:,} would settle it" in result.findings[1]


def test_a_forecast_of_no_deaths_and_no_loss_can_pass_and_can_fail():
    values = {"population.agents": 20_000, "simulation.days": 40, "params.fatality_slope": 0}
    harmless = accuracy_of("lockdown", values | {"params.fatality": 0}).equivalence["margins"]
    deadly = accuracy_of("lockdown", values, changes={"params.fatality": 0}).equivalence["margins"]
    for name in ("loss", "deaths"):
        assert harmless[name]["forecast"] == deadly[name]["forecast"] == pytest.approx(0)
        assert (harmless[name]["outcome"], deadly[name]["outcome"]) == ("pass", "fail")


def test_the_mean_field_is_compared_with_major_outbreaks():
    """One first case dies out with a chance of 1 / R0, which would put mean deaths 25% low."""
    values = {"params.r0": 4, "params.infectious_days": 5, "params.initial_infected": 1 / 5_000}
    values |= {"population.agents": 5_000, "simulation.days": 90}
    equivalence, own, _ = accuracy_of("timing", values, accuracy=0.2, first_runs=100)
    chance, runs = own["extinction"]["chance_pct"]["mean"] / 100, equivalence["runs"]
    assert chance == pytest.approx(1 / 4, abs=4 * math.sqrt(3 / 16 / runs))
    assert equivalence["compared_runs"] == round((1 - chance) * runs)
    deaths = equivalence["margins"]["deaths"]
    # Of 4,900 cases, 1% die.
    assert abs(deaths["gap"]) < 4 * deaths["forecast"] / math.sqrt(49 * (1 - chance) * runs)


def test_a_threshold_rule_reacts_on_each_side(tmp_path):
    rule = {"level": 0.7, "on": 0.05, "off": 0.02}
    values = {"policy.rule": {"kind": "threshold", **rule}, "simulation.replicates": 4}
    faster = {"params.transmission_per_day": 0.3}
    result = quickly("lockdown", values, policy="rule", mean_field=faster, **TINY)
    summary, policy = result.summary, Threshold(**rule)
    scenario = load_scenario("lockdown", {"population.agents": 5_000, "simulation.days": 70})
    theory = scenario.with_values(faster)
    path = theory.problem.mean_field(theory.parameters(), policy, days=70)
    assert summary["mean_field"] == pytest.approx(theory.score(path))
    losses = [
        Simulation(scenario.world(), policy, k).run().metrics()["welfare_loss_pct"]
        for k in range(summary["scenario"]["runs"])
    ]
    assert summary["scenario"]["loss"]["mean"] == pytest.approx(np.mean(losses))
    assert summary["checks"]["band_coverage"]["outcome"] == "not checked"
    assert summary["verdicts"]["accuracy"] == "fail"
    assert "as a feedback policy" in result.save(tmp_path).read_text("utf-8")


def test_a_network_gets_its_own_verdict(tmp_path):
    """Around a ring the epidemic crawls, whatever mixed agents do."""
    ring = nx.watts_strogatz_graph(2_000, 8, 0)
    (tmp_path / "ring.csv").write_text(nx.to_pandas_edgelist(ring).to_csv(index=False))
    scenario = load_scenario(
        "lockdown", {"population.contacts": str(tmp_path / "ring.csv"), "simulation.days": 60}
    )
    summary = validate(scenario, policy="none", runner=Runner(1), **TINY).summary
    assert summary["scenario"]["departures"] == ["contact structure"]
    assert summary["scenario"]["systematic_gap_pct"]["ci95"][0] > 20
    assert not summary["checks"]["scenario_path"]["passed"]
    assert not summary["passed"]
    assert summary["ladder"][-1]["settings"] == "the scenario's"


def test_a_departure_that_changes_nothing_passes_its_checks():
    """Without a lockdown, it cannot matter who would be sent home."""
    values = {"population.assignment": "persistent", "population.agents": 20_000}
    checks = quickly("lockdown", values, policy="none", **TINY).summary["checks"]
    assert checks["scenario_loss"]["passed"]
    assert checks["scenario_path"]["passed"]


def test_a_tiny_initial_share_is_raised_for_convergence_alone():
    summary = quickly("timing", {}, policy="none", **TINY).summary
    assert summary["convergence"]["initial_infected"] == pytest.approx(10 / 1_000)
    assert any("not 0.01%" in note for note in summary["notes"])
    assert summary["mean_field"]["peak_infected_pct"] < 0.01 * math.exp(1.5 / 18 * 70)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({}, {"accuracy": 5}, "accuracy is 5"),
        ({}, {"accuracy": math.nan}, "accuracy is nan"),
        ({}, {"smallest": 0}, "smallest is 0"),
        ({}, {"largest": 2_000}, "largest is 2,000"),
        ({}, {"runs": 1}, "runs is 1"),
        ({}, {"policy": "planed"}, "did you mean 'planned'"),
        ({}, {"mean_field": {"population.agents": 5}}, "only params.KEY"),
        ({}, {"mean_field": {"params.r0": -1}}, "params.r0 is -1"),
        ({"params.initial_infected": 0}, {"policy": "none"}, "nobody is infected"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        quickly("timing", values, **options)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, marks=pytest.mark.slow if model == "testing" else pytest.mark.study)
        for model in MODELS
    ],
)
def test_each_model_converges_over_three_decades_inside_its_bands(model):
    summary = validate(model).summary
    fit = summary["convergence"]
    assert fit["populations"][-1] == 1_000 * fit["populations"][0]
    assert -0.55 <= fit["slope"] <= -0.45
    assert fit["slope_se"] < 0.012
    assert 90 <= summary["linear_noise"]["coverage_pct"]["mean"] <= 98
    assert summary["verdicts"] == {"convergence": "pass", "accuracy": "pass"}
    assert summary["passed"]
    loss = summary["loss"]
    assert summary["mean_field"][loss] == pytest.approx(solve(model).metrics[loss], rel=0.01)


@pytest.mark.slow
def test_a_small_version_of_the_study_of_verdicts():
    scenario, runner = load_scenario("testing"), Runner(1)
    assert validation.judge(scenario, {}, 1, runner).overall == "pass"
    for names in (scenario.problem.transmission, *validation.PARAMETERS["testing"].values()):
        wrong = validation.wrong_enough(scenario, names, side=1)
        assert validation.judge(scenario, wrong, 1, runner).overall == "fail"


@pytest.mark.slow
def test_a_small_version_of_the_study_of_intervals():
    design = validation_intervals.AWKWARD
    pool = validation_intervals.make_pool(design, 150, Runner(1))
    held = validation_intervals.measure(pool, design.runs, 200)["held_pct"]
    assert held.min() >= validation_intervals.least_held_pct(200, errors=4), held


@pytest.mark.parametrize(
    ("model", "factor"),
    [
        pytest.param(model, factor, marks=pytest.mark.slow if factor > 1 else pytest.mark.study)
        for model in PAPERS
        for factor in (0.9, 1.1)
    ],
)
def test_a_mean_field_with_transmission_ten_percent_wrong_fails(model, factor):
    """By so much that the smaller study, which keeps this test short, cannot be the cause."""
    scenario = load_scenario(model, {"population.agents": 2_000})
    changes = wrong_transmission(model, factor)
    summary = validate(scenario, mean_field=changes, largest=100_000, runs=40).summary
    assert not summary["passed"]
    assert summary["convergence"]["slope_ci95"][0] > -0.45
    assert summary["linear_noise"]["coverage_pct"]["ci95"][1] < 90
