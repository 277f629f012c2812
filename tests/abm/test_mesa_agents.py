"""People as Mesa agents, and Mesa's ways of seeding. It also runs on the other supported Mesa."""

import copy
import gc
import weakref
from collections import Counter

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import EpidemicModel, Person, Simulation, World
from planner import InputError
from tests.abm.tools import NO_POLICY

pytestmark = pytest.mark.filterwarnings("error", "ignore:The `iterations` keyword")
SMALL = {"policy": "none", "agents": 600, "simulation": {"days": 30}}
BATCH = SMALL | {"simulation": [SMALL["simulation"]]}
TRACED = {
    "disease": {"latent_days": 2, "incubation_days": 4, "r0": 6, "imports_per_day": 2},
    "tracing": {"coverage": 0.5},
}


def finished(model):
    model.run_model()
    return model.simulation.line_list()


def course(**options):
    return tuple(finished(EpidemicModel(**SMALL, **options))["infected_day"])


def batch(kind=EpidemicModel, given=(), **options):
    rows = mesa.batch_run(kind, BATCH | dict(given), display_progress=False, **options)
    return pd.DataFrame(rows)


def courses(**options):
    rows = batch(data_collection_period=1, **options)
    return [tuple(each) for _, each in rows.groupby("RunId")["infected"]]


@pytest.mark.parametrize("town", [True, False], ids=["town", "network"])
def test_agents_that_were_made_on_day_0_show_the_table_of_people(town):
    graph = nx.relabel_nodes(nx.random_regular_graph(8, 600, seed=1), "p{}".format)
    where = {"agents": 600, "contacts": "town"} if town else {"network": graph}
    model = EpidemicModel("lockdown", lambda _: 0.2, params={"fatality": 0.3}, **where, **TRACED)
    agents = model.agents
    seen = set()
    for day in range(1, 41):
        model.step()
        if day % 10 == 0:
            people = model.people()
            seen |= {*people["state"], *people["place"]}
            for name, column in people.items():
                assert list(map(repr, agents.get(name))) == list(map(repr, column)), name
    assert len(seen) == 10
    assert agents.get("label") == list(people.index)
    assert agents.groupby("state").count() == Counter(people["state"])
    assert len(agents.select(lambda person: person.traced)) == people["traced"].sum()
    assert agents.agg("infections", sum) == len(model.simulation.line_list())
    assert type(agents) is type(mesa.Model().agents)
    assert hasattr(agents[0], "age") == town


def test_nobody_is_made_until_asked_for():
    made = []

    class Counted(Person):
        def __init__(self, model):
            super().__init__(model)
            made.append(self.state)

    class Model(EpidemicModel):
        agent_class = Counted

    batch(Model)
    model = Model(**SMALL)
    mayor = mesa.Agent(model)
    model.run_model()
    assert not made
    assert len(model.agents_by_type[Counted]) == len(model.agents) - 1 == 600
    assert made == model.people()["state"].tolist()
    assert model.agents_by_type[Counted].get("unique_id") == list(range(600))
    assert (mayor.unique_id, mesa.Agent(model).unique_id) == (600, 601)


def test_a_model_with_agents_of_its_own_has_people_only_if_it_asks():
    model = EpidemicModel(**SMALL)
    own = [mesa.Agent(model), mesa.Agent(model)]
    assert list(model.agents) == own
    assert model.agents.get("unique_id") == [1, 2]


@pytest.mark.parametrize(
    ("verb", "arguments"),
    [
        ("send_home", (9,)),
        ("isolate", (9,)),
        ("test", ()),
        ("vaccinate", (0.7,)),
        ("infect", ()),
        ("scale_risk", (0.2,)),
    ],
)
def test_an_agents_own_step_does_what_an_intervention_does(verb, arguments):
    class Adult(Person):
        def step(self):
            if self.age >= 30 and self.model.day in (10, 30):
                getattr(self, verb)(*arguments)

    class Model(EpidemicModel):
        agent_class = Adult

        def step(self):
            self.agents.shuffle_do("step")
            super().step()

    class Together:
        def step(self, people):
            if people.day == 10:
                getattr(people, verb)(people.age >= 30, *arguments)

    models = (
        Model(**SMALL, contacts="town"),
        EpidemicModel(**SMALL, contacts="town", interventions=[Together()]),
        EpidemicModel(**SMALL, contacts="town"),
    )
    one_by_one, together, untouched = map(finished, models)
    assert not together.equals(untouched)
    if verb == "infect":
        # Cases take their turns in the order in which they came, which the shuffle changes.
        one_by_one, together = (each.query("infected_day <= 10") for each in (one_by_one, together))
        assert one_by_one["person"].tolist() == together["person"].tolist()
    else:
        pd.testing.assert_frame_equal(one_by_one, together)
        assert models[0].simulation.metrics() == models[1].simulation.metrics()


def test_nothing_is_done_to_the_dead():
    model = EpidemicModel(**SMALL, params={"fatality": 0.5})
    for _ in range(29):
        model.step()
    living = 600 - model.dead
    model.agents.do("vaccinate")
    model.step()
    assert model.simulation.counts()["vaccinations"].sum() == living < 600


def test_agent_reporters_work_in_a_batch():
    class Model(EpidemicModel):
        def __init__(self, **options):
            super().__init__(**options)
            self.datacollector = mesa.DataCollector(
                {"infected": "infected"},
                agent_reporters={"state": "state", "ever": lambda person: person.infections > 0},
            )
            self.datacollector.collect(self)

    rows = batch(Model, data_collection_period=1)
    ill = (rows["state"] == "infectious").groupby(rows["Step"]).sum()
    assert ill.tolist() == list(courses()[0])
    ever = rows.query("Step == 30 and ever")["AgentID"]
    assert set(ever) == set(finished(EpidemicModel(**SMALL))["person"])


def test_a_model_with_agents_is_freed():
    model = EpidemicModel(**SMALL)
    assert len(model.agents) == 600
    left = weakref.ref(model.simulation)
    del model
    gc.collect()
    assert left() is None


def test_a_copy_has_people_of_its_own():
    model = EpidemicModel(**SMALL, first_cases=[3])
    model.agents[0].infect()
    twin = copy.deepcopy(model)
    twin.agents[3].isolate()
    assert (model.agents[3].place, twin.agents[3].place) == ("work", "quarantine")


def test_whole_numbers_and_no_seed_pick_the_replicate():
    world = World("lockdown", population={"agents": 600}, simulation={"days": 30})
    first, third = (
        tuple(Simulation(world, NO_POLICY, k).run().line_list()["infected_day"]) for k in (0, 3)
    )
    assert course() == course(rng=None) == first
    assert course(seed=3) == course(rng=np.int64(3)) == course(replicate=3, rng=8) == third
    assert EpidemicModel(**SMALL, seed=3).random.random() == mesa.Model(rng=3).random.random()


@pytest.mark.parametrize("name", ["rng", "seed"])
@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.PCG64, np.random.SeedSequence, lambda k: [k, 7]]
)
def test_any_other_seed_decides_the_run(name, make):
    assert course(**{name: make(1)}) == course(**{name: make(1)}) != course(**{name: make(2)})
    assert EpidemicModel(**SMALL, rng=make(1)).rng.random() == mesa.Model(rng=make(1)).rng.random()


def test_a_shared_generator_and_fractional_seeds_give_different_runs():
    shared = np.random.default_rng(1)
    assert course(rng=shared) != course(rng=shared)
    assert course(seed=0.5) == course(seed=0.5) != course(seed=0.25)


def test_iterations_are_the_first_replicates():
    runs = courses(iterations=4)
    assert len(set(runs)) == 4
    assert runs == courses(given={"replicate": range(4)}) == courses(given={"seed": range(4)})


@pytest.mark.skipif(mesa.__version__ < "3.4", reason="batch_run takes no rng")
def test_a_batchs_own_rng_picks_the_replicates():
    assert courses(rng=np.arange(2, 4)) == courses(given={"replicate": [2, 3]})
    assert batch(rng=[2, 3])["rng"].tolist() == [2, 3]


@pytest.mark.parametrize("name", ["replicate", "seed"])
def test_iterations_that_must_repeat_are_warned_of(name):
    with pytest.warns(UserWarning, match=f"'{name}' fixes the epidemic's random streams"):
        first, second = courses(given={name: 5}, iterations=2)
    assert first == second


def test_first_cases_are_the_ones_named():
    model = EpidemicModel(**SMALL, first_cases=[5, 77])
    assert model.agents.select(lambda person: person.infections).get("label") == [5, 77]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1, "rng": 1}, "only one of them"),
        ({"rng": 0.5}, "rng is 0.5; it must be a whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"replicate": -1}, "numbered from 0"),
        ({"first_cases": 5}, "must list people"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        EpidemicModel(**SMALL, **options)


def test_misuse_of_an_agent_is_named():
    model = EpidemicModel(**SMALL)
    with pytest.raises(InputError, match="set agent_class = Person"):
        Person(model)
    with pytest.raises(AttributeError, match="state cannot be set"):
        model.agents.set("state", "dead")
    with pytest.raises(InputError, match="efficacy is 2"):
        model.agents[0].vaccinate(2)
    model.run_model()
    with pytest.raises(InputError, match="the run ended on day 30"):
        model.agents[0].infect()
