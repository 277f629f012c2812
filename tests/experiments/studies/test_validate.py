"""`validate` from end to end."""

import json
import math

import networkx as nx
import pytest
from typer.testing import CliRunner

from abm import Simulation
from experiments import Runner, load_result, load_scenario, validate
from experiments.commands.validate import app
from experiments.views.report import redraw
from planner import Constant, solve
from planner.registry import MODELS
from planner.settings import InputError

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
    assert list(summary["checks"]) == ["slope", "band_coverage", "extinction"]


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


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_each_model_converges_over_three_decades_inside_its_bands(model):
    summary = validate(model).summary
    fit = summary["convergence"]
    assert fit["populations"][-1] == 1_000 * fit["populations"][0]
    assert -0.55 <= fit["slope"] <= -0.45
    assert fit["slope_se"] < 0.012
    assert 90 <= summary["linear_noise"]["coverage_pct"]["mean"] <= 98
    assert summary["passed"]
    loss = summary["loss"]
    assert summary["mean_field"][loss] == pytest.approx(solve(model).metrics[loss], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("model", MODELS)
def test_a_mean_field_with_transmission_ten_percent_wrong_fails(model, factor):
    """By so much that the smaller study, which keeps this test short, cannot be the cause."""
    scenario = load_scenario(model, {"population.agents": 2_000})
    changes = wrong_transmission(model, factor)
    summary = validate(scenario, mean_field=changes, largest=100_000, runs=40).summary
    assert not summary["passed"]
    assert summary["convergence"]["slope_ci95"][0] > -0.45
    assert summary["linear_noise"]["coverage_pct"]["ci95"][1] < 90
