"""Each distinct world is built once, and no town is kept or sent with it."""

import gc
import pickle
import weakref

import pytest

from abm import Simulation, World
from experiments import Runner, load_scenario, robustness, run, sweep, tune
from planner import Constant

TOWN = {"population.agents": 1000, "simulation.replicates": 3, "simulation.days": 30}


@pytest.fixture
def builds(monkeypatch):
    """The settings of each world that is built, but for the one that only compiles the engine."""
    built, build = [], World.__init__

    def counted(world, *arguments, **tables):
        build(world, *arguments, **tables)
        if world.agents > 1:
            built.append(repr((world.params, world.conditions)))

    monkeypatch.setattr(World, "__init__", counted)
    gc.collect()  # An earlier test's scenario would lend its world.
    return built


class Remote(Runner):
    """As on a cluster, a task has nothing but what was pickled with it."""

    def map(self, tasks, label, **costs):
        self.sizes = [len(pickle.dumps(task)) for task in tasks]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("experiments.scenario.worlds._in_use", {})
            return [pickle.loads(pickle.dumps(task))() for task in tasks]


def test_all_the_policies_and_tasks_of_a_run_share_one_build(builds):
    runner = Remote()
    run(load_scenario("town", TOWN | {"simulation.replicates": 120}), runner=runner)
    assert len(runner.sizes) > 4
    assert len(builds) == 1


def test_a_sweep_builds_each_point_once(builds):
    sweep(load_scenario("town", TOWN), {"simulation.seed": [1, 2, 3, 4]}, runner=Remote())
    assert len(builds) == 4


def test_stresses_and_candidates_build_no_world_twice(builds):
    short = {"params.horizon_weeks": 8, "simulation.days": 56}
    scenario = load_scenario("testing", TOWN | short)
    robustness(scenario, stresses={"late": [7], "town": []}, estimated=False, runner=Remote())
    tune(scenario, evaluations=13, runner=Remote())
    assert len(builds) == len(set(builds)) == 4


def test_a_task_does_not_carry_its_town():
    small, large = Remote(), Remote()
    values = TOWN | {"policies": ["none"], "simulation.days": 2}
    run(load_scenario("town", values), runner=small)
    run(load_scenario("town", values | {"population.agents": 50_000}), runner=large)
    assert max(large.sizes) < max(small.sizes) + 100


def test_scenarios_do_not_keep_their_towns():
    scenarios = [load_scenario("town", TOWN | {"simulation.seed": seed}) for seed in range(5)]
    towns = [weakref.ref(scenario.world().contacts.layers.members) for scenario in scenarios]
    assert sum(town() is not None for town in towns) == 1


def test_a_reused_world_gives_the_run_of_a_fresh_one():
    scenario = load_scenario({"model": "lockdown"}, TOWN | {"population.contacts": "town"})
    scenario.world()
    scenario.with_values({"simulation.seed": 7}).world()  # This displaces the town.
    fresh = World(
        "lockdown", population={"agents": 1000, "contacts": "town"}, simulation={"days": 30}
    )
    reused, expected = (Simulation(w, Constant(0.2)).run() for w in (scenario.world(), fresh))
    assert reused.path().tobytes() == expected.path().tobytes()


def test_a_built_world_neither_changes_equality_nor_outlives_a_change():
    scenario = load_scenario("town", TOWN)
    scenario.world()
    assert scenario == load_scenario("town", TOWN)
    changed = scenario.model_copy(update={"params": {"fatality": 0.02}})
    assert changed.world().params.fatality == 0.02
    assert scenario.world().params.fatality == scenario.parameters().fatality != 0.02
