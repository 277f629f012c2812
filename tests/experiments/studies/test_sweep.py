import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from experiments import Runner, load_result, load_scenario, sweep
from experiments.execution.journal import Journal
from experiments.views.report import redraw
from planner import Constant, solve
from planner.settings import InputError

SMALL = {"model": "testing", "population": {"agents": 500}, "simulation": {"replicates": 4}}
VARY = {"params.fatality": [0.005, 0.05], "params.regime": ["lockdown", "isolate"]}


class Idle(Runner):
    def map(self, *_, **__):
        raise AssertionError("work began")


@pytest.fixture(scope="module")
def result():
    return sweep(SMALL, VARY, runner=Runner(1))


def row(result, *key):
    return result.tables["sweep"].set_index([*VARY, "policy", "metric"]).loc[key]


def test_there_is_one_row_for_each_point_policy_and_metric(result):
    table = result.tables["sweep"]
    assert list(table) == [*VARY, "policy", "metric", "mean_field", "mean", "sd", "low", "high"]
    assert not table.duplicated([*VARY, "policy", "metric"]).any()
    assert len(table) == 4 * 2 * table["metric"].nunique()
    assert table.notna().all(axis=None)


def test_a_point_is_what_the_planner_and_the_engine_give_on_their_own(result):
    params = {"fatality": 0.05, "regime": "lockdown"}
    solved = row(result, 0.05, "lockdown", "optimal", "welfare_loss_pct")["mean_field"]
    assert solved == pytest.approx(solve("testing", params).metrics["welfare_loss_pct"], abs=1e-3)
    world = World("testing", params, population={"agents": 500})
    deaths = [Simulation(world, Constant(), k).run().metrics()["deaths_pct"] for k in range(4)]
    simulated = row(result, 0.05, "lockdown", "none", "deaths_pct")
    assert simulated["mean"] == pytest.approx(np.mean(deaths))
    assert simulated["high"] - simulated["mean"] == pytest.approx(
        3.182 * np.std(deaths, ddof=1) / 2, rel=1e-3
    )


@pytest.mark.slow
def test_a_saved_sweep_loads_and_redraws(result, tmp_path):
    page = result.save(tmp_path).read_text()
    loaded = load_result(tmp_path)
    pd.testing.assert_frame_equal(loaded.tables["sweep"], result.tables["sweep"])
    assert redraw(loaded, tmp_path).read_text() == page


def test_models_switches_and_lists_can_be_varied(tmp_path):
    vary = {"model": ["testing", "timing"], "policies": [["none"]], "testing.model_signals": [True]}
    result = sweep(SMALL | {"simulation": {"replicates": 1, "days": 28}}, vary, runner=Runner(1))
    assert result.summary["metric"] == "deaths_pct"
    assert result.summary["vary"]["testing.model_signals"] == ["true"]
    assert "no interval" in result.save(tmp_path).read_text()


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing to vary"),
        ({"params.fatality": []}, "needs a list"),
        ({"params.regime": "test"}, "needs a list"),
        ({"params.fatality": [0.1, 0.10]}, "lists 0.1 twice"),
        ({"params.fatalty": [0.1]}, "did you mean 'fatality'"),
        ({"params.fatality": [0.1, 5]}, "at params.fatality = 5: params.fatality is 5"),
        ({"population.layer_weights.pub": [1]}, "unknown layer 'pub'"),
        ({"town.class_size": [10, 30]}, "changes nothing"),
        ({"simulation.seed": range(10**12)}, "limit is 2,000"),
        ({f"key{k}": range(100) for k in range(9)}, "limit is 2,000"),
        ({"simulation.replicates": [10**6], "simulation.seed": range(9)}, "10,000,000 runs"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(SMALL, vary, runner=Idle())


def test_resuming_notices_a_change_in_a_file_that_the_grid_names(tmp_path):
    def attempt(seed):
        graph = nx.gnm_random_graph(60, 400, seed=seed)
        nx.to_pandas_edgelist(graph).to_csv(tmp_path / "edges.csv", index=False)
        runner = Runner(1)
        runner.journal = Journal(tmp_path, "the same command")
        vary = {"population.contacts": [str(tmp_path / "edges.csv")]}
        return sweep(SMALL | {"policies": ["none"]}, vary, runner=runner).summary

    assert attempt(1) == attempt(1)
    with pytest.raises(InputError, match="different scenario"):
        attempt(2)


def test_finished_replicates_hold_nothing_about_any_person():
    agents = 50_000

    def peak_bytes(replicates):
        values = {"population.agents": agents, "policies": ["none"], "simulation.days": 14}
        scenario = load_scenario(SMALL, values)
        tracemalloc.start()
        sweep(scenario, {"simulation.replicates": [replicates]}, runner=Runner(1))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)  # Imports and caches.
    few, many = peak_bytes(2), peak_bytes(62)
    assert few > 20 * agents, "the measure must see the people of the run in hand"
    assert (many - few) / 60 < agents / 8, "that is one bit a person"
