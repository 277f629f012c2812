"""`EpidemicModel` with Mesa's own tools."""

import mesa
import pandas as pd
import pytest

from abm import EpidemicModel, Simulation, World
from planner import InputError, solve
from tests.abm.tools import NO_POLICY, STATES

pytestmark = pytest.mark.filterwarnings("error")
SHORT = {"days": 12}


def direct(replicate, policy=NO_POLICY):
    world = World("lockdown", population={"agents": 2000}, simulation=SHORT)
    return Simulation(world, policy, replicate).run().counts()[["day", *STATES]]


def batch(**options):
    parameters = {"policy": "none", "agents": 2000, "simulation": [SHORT], "replicate": [0, 1]}
    rows = mesa.batch_run(EpidemicModel, parameters, display_progress=False, **options)
    return pd.DataFrame(rows)


def test_the_collector_has_each_day_once():
    model = EpidemicModel(agents=2000, simulation=SHORT, params={"value_of_life": 80})
    assert isinstance(model, mesa.Model)
    model.run_model()
    model.step()
    expected = direct(0, solve("lockdown", {"value_of_life": 80}).policy)
    collected = model.datacollector.get_model_vars_dataframe()
    assert collected[expected.columns].values.tolist() == expected.values.tolist()


def test_a_batch_gives_the_final_state_of_each_replicate():
    rows = batch()
    assert rows["Step"].tolist() == [12, 12]
    assert rows[["day", *STATES]].values.tolist() == [direct(k).values[-1].tolist() for k in (0, 1)]


def test_a_batch_of_every_step_has_no_gap_and_no_repeat():
    for replicate, rows in batch(data_collection_period=1).groupby("replicate"):
        assert rows["Step"].tolist() == list(range(13))
        assert rows[["day", *STATES]].values.tolist() == direct(replicate).values.tolist()


def test_a_batch_can_stop_early():
    assert batch(max_steps=5)["day"].tolist() == [5, 5]


@pytest.mark.slow
def test_a_batch_is_the_same_in_two_processes():
    parallel = batch(number_processes=2).sort_values("RunId", ignore_index=True)
    pd.testing.assert_frame_equal(parallel, batch())


def test_a_whole_number_as_rng_picks_the_replicate():
    model = EpidemicModel(policy="none", agents=2000, simulation=SHORT, rng=3)
    model.run_model()
    assert model.simulation.counts()[["day", *STATES]].equals(direct(3))


def test_a_users_own_collector_reads_the_head_counts():
    model = EpidemicModel("testing", "none", agents=1000)
    collector = mesa.DataCollector({"ill": "infected", "alive": lambda m: 1000 - m.dead})
    model.step()
    collector.collect(model)
    states = model.people()["state"]
    assert model.day == 7
    assert collector.model_vars == {
        "ill": [(states == "infectious").sum()],
        "alive": [(states != "dead").sum()],
    }


def test_a_person_can_be_inspected():
    model = EpidemicModel(policy="none", agents=2000, contacts="town", simulation=SHORT)
    model.run_model()
    people = model.people()
    label = people["infected_day"].idxmax()
    person = model.person(label)
    assert person == people.loc[label].to_dict()
    assert person["infected_in"] in ("household", "work", "school", "community")
    assert model.person(person["infected_by"])["infected_day"] < person["infected_day"] <= 12
    with pytest.raises(InputError, match="nobody among these 2,000 people is called 2000"):
        model.person(2000)


def test_an_unknown_policy_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'optimal'"):
        EpidemicModel(policy="optimum", agents=10)
