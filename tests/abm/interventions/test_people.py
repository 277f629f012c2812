"""What an intervention sees, and each of its verbs."""

import networkx as nx
import numpy as np
import pytest

from abm import Simulation
from planner import MODELS, Constant, InputError
from tests.abm.interventions.worlds import FEATURES, SYMPTOMS, Does, run, town, world
from tests.abm.tools import assert_mean, assert_share

every_world = pytest.mark.parametrize(
    ("model", "features"), [(model, features) for model in MODELS for features in FEATURES]
)


def test_contacts_and_groups_are_those_of_the_contact_graph():
    simulation = Simulation(town(agents=500), Constant())
    people, graph, some = simulation.view(), simulation.contact_graph(), [3, 4, 77, 300]
    for layers in (["household"], ["work", "school"], None):
        edges = graph.edges(some, data="layer")
        pairs = [(a, b) for a, b, layer in edges if layers is None or layer in layers]
        met = {b for a, b in pairs} | {a for a, b in pairs if b in some}
        assert people.contacts(some, layers).tolist() == sorted(met)
    groups = {"household": people.household, "work": people.workplace, "school": people.school}
    for layer, group in groups.items():
        together = (group[:, None] == group) & (group >= 0)
        edges = [(a, b) for a, b, name in graph.edges(data="layer") if name == layer]
        assert sorted(edges) == list(map(tuple, np.argwhere(np.triu(together, 1)).tolist()))


def test_what_is_known_is_what_the_line_list_says():
    testing = {"reporting_share": 0.5, "reporting_delay_days": 2}
    place, days = town(days=40, disease=SYMPTOMS, testing=testing), {}

    def note(people):
        days[people.day] = people.newly_diagnosed, people.diagnosed, people.true_state()

    cases = run(place, Does(note)).line_list()
    assert cases["diagnosed_day"].notna().sum() > 20
    for day, (newly, diagnosed, state) in list(days.items())[1:]:
        ill = cases[(cases["infected_day"] < day) & ~(cases["ended_day"] < day)]
        fresh = cases.query("@day - 1 <= diagnosed_day < @day")
        assert set(np.flatnonzero(newly)) == set(fresh["person"])
        assert set(np.flatnonzero(diagnosed)) == set(ill.query("diagnosed_day < @day")["person"])
        assert set(np.flatnonzero(np.isin(state, ["latent", "infectious"]))) == set(ill["person"])


def test_nothing_but_the_true_state_tells_of_an_undiagnosed_case():
    views = [Simulation(town(), Constant(), first_cases=cases).view() for cases in ([], [5, 6])]
    flags = ("alive", "diagnosed", "newly_diagnosed", "isolated", "at_home", "traced")
    assert all(np.array_equal(*(getattr(each, name) for each in views)) for name in flags)
    assert views[1].true_state()[5] == "infectious"


def test_false_positives_doses_and_self_isolation_give_nothing_away():
    testing = {"specificity": 0.8, "reporting_share": 0, "self_isolation_share": 1}
    simulation = Simulation(world(disease=SYMPTOMS, testing=testing), Constant())
    for _ in range(20):
        simulation.step()
    people = simulation.view()
    assert simulation.counts()["isolated"][19] > 5
    assert not people.isolated.any()
    people.test(people.alive)
    simulation.step()
    positive = people.newly_diagnosed & people.alive & ~people.known_immune
    assert (people.true_state()[positive] == "susceptible").sum() > 200
    for _ in range(3):
        assert np.array_equal(people.diagnosed, positive & people.alive & ~people.known_immune)
        simulation.step()
    assert not people.newly_diagnosed.any()
    before = people.known_immune
    people.vaccinate(people.alive)
    assert np.array_equal(people.known_immune, before)
    for _ in range(14):
        simulation.step()
    assert set(people.true_state()[people.diagnosed]) <= {"latent", "infectious"}


def test_where_status_is_public_each_new_infection_is_a_new_diagnosis():
    seen = []
    note = Does(lambda people: seen.append(people.newly_diagnosed.sum()))
    counts = run(world("timing", days=30), note, first_cases=range(20)).counts()
    assert seen == [20, *counts["new_infections"][:29]]


@pytest.mark.parametrize("days", [1, 3.5, 7])
def test_in_a_weekly_model_isolation_protects_only_for_its_own_days(days):
    isolate = Does(lambda people: people.isolate(range(2000, 21_000), days))
    place = world("testing", 40_000, 7, {"home_weight": 0})
    infected = run(place, isolate, first_cases=range(2000)).line_list()["person"]
    present = 1 - days / 7
    chance = 1.5 * 2000 / (21_000 + 19_000 * present)
    assert_share((infected >= 21_000).sum(), 19_000, chance)
    assert_share(infected.between(2000, 20_999).sum(), 19_000, chance * present)


def test_a_risk_that_is_set_back_no_longer_counts_towards_the_limit():
    def act(people):
        people.scale_risk([1], 1 if people.day else 50)
        people.scale_transmission(3 if people.day else 1)

    assert run(world(days=3), Does(act)).finished
    with pytest.raises(InputError, match="come to 150"):
        run(world(days=3), Does(lambda people: people.scale_risk([1], 50)), {"transmission": 3})


@pytest.mark.slow
@every_world
def test_each_verb_reaches_its_people_in_every_world(model, features):
    def act(people):
        people.infect(range(100))
        people.isolate(range(100, 150), days=14)
        people.send_home(range(150, 200), days=7)
        people.vaccinate(range(200, 250))
        people.scale_risk(range(250, 300), 0)

    tables = FEATURES[features]
    if "tracing" in tables:
        tables = tables | {"tracing": {"quarantine_days": 0}}
    params = {"waning_per_week": 0} if model == "vaccine" else {}
    params |= {"initial_susceptible": 0.99} if model == "lockdown" else {}
    if model == "groups":
        params = {"initial_susceptible": 0.995, "transmission_per_day": 0.22}
    place = world(model, 600, 70, params, **tables)
    simulation = Simulation(place, Constant(), first_cases=[], interventions=Does(act, day=7))
    places = {}
    while not simulation.finished:
        simulation.step()
        places[simulation.day] = simulation.people()["place"]
    cases = simulation.line_list().set_index("person")
    assert set(cases.query("layer == 'outside' and infected_day == 7").index) == set(range(100))
    assert len(cases) > 110
    assert not set(cases.index) & set(range(200, 300))
    assert set(places[14][100:150]) <= {"quarantine", "isolation"}
    assert "quarantine" not in set(places[28])
    assert set(places[14][150:200]) <= {"home", "isolation"}
    assert (places[21][150:200] == "home").mean() < 0.2
    early = cases.loc[cases.index.isin(range(100, 150))].query("infected_day <= 21")
    assert set(early["layer"]) <= {"household"}
    assert simulation.metrics()["doses_per_person"] == pytest.approx(50 / 600)


@pytest.mark.parametrize("day", [0, 7])
@pytest.mark.parametrize(
    ("model", "step_days"), [("lockdown", None), ("lockdown", 0.5), ("testing", None)]
)
def test_tests_have_the_scenarios_accuracy(model, step_days, day):
    testing = {"sensitivity": 0.7, "specificity": 0.9, "model_signals": False}
    place = world(model, 8000, 14, testing=testing, simulation={"step_days": step_days})
    tested = {}

    def test_all(people):
        unknown = people.alive & ~people.diagnosed & ~people.known_immune
        tested.update(all=unknown.sum(), ill=(people.true_state()[unknown] == "infectious").sum())
        people.test(people.alive)
        assert people.alive.sum() > 7900

    simulation = Simulation(place, Constant(), first_cases=range(2000))
    while simulation.day < day:
        simulation.step()
    test_all(simulation.view())
    counts = simulation.run().counts()
    assert counts["tests"].sum() == tested["all"]
    chance = (0.7 * tested["ill"] + 0.1 * (tested["all"] - tested["ill"])) / tested["all"]
    assert_share(counts["positives"].sum(), tested["all"], chance)


def test_an_interventions_tests_can_start_tracing():
    sample = Does(lambda people: people.test(people.rng.random(len(people)) < 0.05))
    place = town(days=30, tracing={}, interventions=[sample])
    assert run(place).metrics()["notices_per_person"] > 0.1


@pytest.mark.parametrize("model", ["lockdown", "testing"])
def test_risk_multiplies_the_hazard(model):
    def scale(people):
        people.scale_risk(range(0, len(people), 3), 0.5)
        people.scale_risk(range(1, len(people), 3), 4)

    ratios = []
    for replicate in range(8):
        simulation = run(world(model, 30_000, 7), Does(scale), replicate=replicate)
        cases = simulation.line_list().query("layer != 'outside'")
        chances = np.bincount(cases["person"] % 3) / 9700
        hazards = chances if model == "testing" else -np.log1p(-chances)
        ratios.append(hazards / hazards.sum())
    for share, risk in zip(np.transpose(ratios), (0.5, 4, 1), strict=True):
        assert_mean(share, risk / 5.5)


def test_compliance_limits_who_stays_home_and_who_isolates():
    place = world(agents=8000, population={"compliance": 0.3}, testing={"compliance": 0.6})
    simulation = Simulation(place, Constant(), first_cases=[])
    simulation.view().send_home(range(4000))
    simulation.view().isolate(range(4000, 8000))
    simulation.step()
    assert_share(simulation.view().at_home.sum(), 4000, 0.3)
    assert_share(simulation.view().isolated.sum(), 4000, 0.6)


def test_many_requests_in_one_step_all_find_room():
    def pester(people):
        for days in range(1, 30):
            people.isolate(people.alive, days)
            people.test(people.alive)

    counts = run(world(agents=300, days=40), Does(pester, day=2), first_cases=[]).counts()
    assert counts["isolated"][2:32].tolist() == [300] * 29 + [0]


@pytest.mark.slow
def test_many_infections_find_room_for_onsets_in_many_steps():
    disease = {"incubation_days": "gamma(1, 5)", "r0": 0}
    place = world(agents=300, days=60, disease=disease, simulation={"step_days": 0.05})
    simulation = run(place, Does(lambda people: people.infect(people.alive), 1), first_cases=[])
    cases, queue = simulation.line_list(), simulation._engine.queue
    assert queue.counters[0]["blocks_touched"] <= len(queue.blocks)
    assert cases["diagnosed_day"].to_numpy() == pytest.approx(cases["onset_day"], abs=0.051)


def test_random_numbers_go_by_replicate_and_not_by_other_interventions():
    class Draws:
        def step(self, people):
            self.last = people.rng.random()

    def last(replicate, *before):
        place = world(agents=50, days=3)
        return run(place, *before, Draws(), replicate=replicate).interventions[-1].last

    assert last(0) == last(0, Does(lambda people: people.rng.random(9))) != last(1)
    assert last(0, Draws()) != last(0)


def test_a_gain_is_against_no_intervention_unless_the_world_has_it():
    halve = Does(lambda people: people.scale_transmission(0.5))
    plain = run(world("vaccine", days=200)).metrics()
    own = run(world("vaccine", days=200), halve).metrics()
    assert own["deaths_averted_pct"] == plain["deaths_pct"] - own["deaths_pct"] > 0
    shared = run(world("vaccine", days=200, interventions=[halve])).metrics()
    assert (shared["deaths_pct"], shared["deaths_averted_pct"]) == (own["deaths_pct"], 0)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda people: people.isolate([True, False]), "one for each of the 10 people"),
        (lambda people: people.isolate([-1]), "numbered 0 to 9"),
        (lambda people: people.test([10]), "numbered 0 to 9"),
        (lambda people: people.infect(["a"]), "people's numbers"),
        (lambda people: people.isolate([1], days=float("nan")), "days is nan"),
        (lambda people: people.vaccinate([1], 90), "efficacy is 90"),
        (lambda people: people.scale_risk([1], np.ones(10)), "one number"),
        (lambda people: people.age, "needs ages"),
        (lambda people: people.household, "needs a town"),
    ],
)
def test_a_mistake_names_the_intervention_the_day_and_the_cause(action, message):
    place = world(network=nx.complete_graph(10), days=5)
    with pytest.raises(InputError, match=f"the intervention 'Does' failed on day 2: .*{message}"):
        run(place, Does(action, day=2))


def test_the_arrays_cannot_be_written_to():
    people = Simulation(town(agents=50), Constant()).view()
    with pytest.raises(ValueError, match="read-only"):
        people.vaccinated[0] = True
    with pytest.raises(AttributeError, match="through their methods"):
        people.vaccinated = people.alive
