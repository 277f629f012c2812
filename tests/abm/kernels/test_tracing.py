"""Whom the tracers find, on networks small enough to work out by hand."""

import math

import networkx as nx
import numpy as np
import pytest

from abm import Network, Simulation, World
from planner.policy import Constant, Orders, Schedule

NO_POLICY = Constant(0.0)
SCENE = {
    "params": {"infectious_days": 60, "fatality": 0, "fatality_slope": 0, "antibody_test": False}
    | {"initial_susceptible": 0.99},
    "population": {"transmission_per_contact_day": 0},
    "disease": {"presymptomatic_days": 2.5, "duration_shape": 1e6},
    "tracing": {"coverage": 1, "delay_days": 0},
    "simulation": {"days": 25, "step_days": 1},
}
"""Nobody else is infected. First cases fall ill on day 2, and are interviewed as day 3 begins."""
LEAVES = 4000


def overlaid(base, changes):
    """The tables of `base` with some keys changed. A table of None is left out."""
    return {
        name: base.get(name, {}) | changes.get(name, {})
        for name in base | changes
        if changes.get(name, {}) is not None
    }


def scene(network, policy=NO_POLICY, cases=(0,), **changes):
    world = World("lockdown", network=network, **overlaid(SCENE, changes))
    return Simulation(world, policy, first_cases=cases)


def traced(simulation):
    people = simulation.run().people()
    return set(people.index[people["traced"]])


def binomial(trials, chance):
    """The expected count, give or take four standard errors."""
    return pytest.approx(trials * chance, abs=4 * math.sqrt(trials * chance * (1 - chance)) + 1e-9)


def star(leaves=LEAVES):
    return Network.from_edges(np.zeros(leaves, int), np.arange(leaves) + 1, people=leaves + 1)


def pairs(count=LEAVES, layer="work"):
    """Person k knows person count + k, and nobody else."""
    first = np.arange(count)
    return Network.from_edges(first, first + count, people=2 * count, layers=[layer] * count)


def calendar(days=20):
    """Person 0 meets person k + 1 on day k alone."""
    day = np.arange(days)
    return Network.from_edges(0 * day, day + 1, people=days + 1, days=day, cycle_days=days)


def home_and_work():
    graph = nx.Graph()
    graph.add_edges_from([(0, "spouse"), ("colleague", "their spouse")], layer="household")
    graph.add_edge(0, "colleague", layer="work")
    return graph


@pytest.mark.parametrize("step_days", [1, 0.25, 0.1])
@pytest.mark.parametrize(
    ("direction", "days"),
    [("forward", range(9, 12)), ("backward", range(5, 9)), ("both", range(5, 12))],
)
def test_each_direction_finds_the_meetings_in_its_window(direction, days, step_days):
    simulation = scene(
        calendar(),
        disease={"presymptomatic_days": 11.95},
        tracing={"direction": direction, "lookback_days": 3, "backward_days": 4},
        simulation={"step_days": step_days},
    )
    assert traced(simulation) == {day + 1 for day in days}


@pytest.mark.parametrize(("direction", "found"), [("forward", set()), ("both", {0, 2})])
def test_backward_tracing_reaches_the_source_and_its_other_contacts(direction, found):
    """On day 0 the source infects 1, who falls ill on day 8. It meets 2 on day 7."""
    network = Network.from_edges(
        [0, 0], [1, 2], people=3, days=[0, 7], cycle_days=60, layers=["close", "distant"]
    )
    world = World(
        "lockdown",
        network=network,
        **overlaid(
            SCENE,
            {
                "population": {"transmission_per_contact_day": 50, "layer_weights": {"distant": 0}},
                "disease": {"presymptomatic_days": 8.5, "asymptomatic_share": 0.5},
                "tracing": {"direction": direction, "depth": 2},
            },
        ),
    )
    runs = (Simulation(world, NO_POLICY, k, first_cases=[0]).run() for k in range(100))
    silent_source = next(run for run in runs if run.people()["known"].tolist() == [0, 1, 0])
    assert traced(silent_source) == found


@pytest.mark.parametrize(("finds_infector", "found"), [(True, {0, 2}), (False, {2})])
def test_the_infector_can_be_left_out_of_the_contacts(finds_infector, found):
    """Person 0 infects 1 at once, and never falls ill. Person 2 meets 1 harmlessly."""
    network = Network.from_edges([0, 1], [1, 2], people=3, layers=["close", "distant"])
    tables = {
        "population": {"transmission_per_contact_day": 50, "layer_weights": {"distant": 0}},
        "disease": {"asymptomatic_share": 0.5},
        "tracing": {"finds_infector": finds_infector},
    }
    world = World("lockdown", network=network, **overlaid(SCENE, tables))
    runs = (Simulation(world, NO_POLICY, k, first_cases=[0]).run() for k in range(100))
    silent_source = next(run for run in runs if run.people()["known"].tolist() == [0, 1, 0])
    assert traced(silent_source) == found


def test_days_spent_at_home_leave_only_the_household_to_trace():
    home = Constant(Orders(home_unknown=1))
    assert traced(scene(home_and_work(), home, params={"effectiveness": 1})) == {"spouse"}
    home_on_day_1 = Schedule([1, 2], [Orders(home_unknown=1), 0.0])
    assert traced(scene(calendar(), home_on_day_1, params={"effectiveness": 1})) == {1, 3}


def test_a_leaky_lockdown_leaves_its_share_of_edges_to_trace():
    """Both are at home, so 0.5 x 0.5 of their meetings remain, on each of three days."""
    simulation = scene(star(), Constant(Orders(home_unknown=1)), params={"effectiveness": 0.5})
    assert len(traced(simulation)) == binomial(LEAVES, 1 - 0.75**3)


@pytest.mark.parametrize(("quarantine_days", "found"), [(14, {1}), (0, {1, 2})])
def test_a_meeting_that_quarantine_prevented_is_not_traced(quarantine_days, found):
    """Person 1 is infected on day 4, traced on day 7 and ill on day 10. It meets 2 on day 8."""
    network = Network.from_edges([0, 1], [1, 2], people=3, days=[4, 8], cycle_days=60)
    simulation = scene(
        network,
        population={"transmission_per_contact_day": 50},
        disease={"presymptomatic_days": 6.5},
        tracing={"quarantine_days": quarantine_days},
    )
    assert traced(simulation) == found


def test_strangers_are_traced_whether_or_not_they_were_infected():
    cases, meetings, days = 50, 4, 3
    simulation = scene(
        None,
        cases=range(cases),
        population={
            "agents": 200_000,
            "meetings_per_day": meetings,
            "transmission_per_contact_day": 0.05,
        },
        simulation={"days": 4},
    )
    people = simulation.run().people()
    infectees = people["infected_by"].isin(range(cases))
    assert people["traced"][infectees].sum() > 5
    assert (people["traced"] | people["known"])[infectees].all()
    harmless = people["traced"] & (people["infections"] == 0)
    # A few of the infectees fall ill on day 2 as well, and name their own contacts.
    interviewed = simulation.counts()["diagnoses"][:3].sum()
    assert harmless.sum() == pytest.approx(interviewed * meetings * days, abs=8)


def test_strangers_who_stayed_at_home_are_not_traced():
    simulation = scene(
        None,
        Constant(Orders(home_unknown=0.5)),
        cases=range(100),
        params={"effectiveness": 1},
        population={"agents": 50_000, "assignment": "persistent"},
    )
    people = simulation.run().people()
    assert people["traced"].sum() > 500
    assert not (people["traced"] & (people["place"] == "home")).any()


def test_coverage_is_the_chance_of_being_found_in_each_layer():
    layers = np.repeat(["household", "school", "work"], LEAVES)
    others = np.arange(layers.size) + 1
    network = Network.from_edges(0 * others, others, people=others.size + 1, layers=layers)
    tracing = {"coverage": 0.3, "coverage_by_layer": {"household": 0.9, "school": 0}}
    found = scene(network, tracing=tracing).run().people()["traced"].to_numpy()[1:]
    assert found.reshape(3, -1).sum(axis=1).tolist() == [binomial(LEAVES, c) for c in (0.9, 0, 0.3)]


def test_the_app_needs_both_people_and_neither_delay_nor_tracers():
    tracing = {"coverage": 0, "app_uptake": 0.6, "delay_days": 5, "capacity_per_day": 0}
    notices = scene(pairs(), cases=range(LEAVES), tracing=tracing).run().counts()["traced"]
    assert notices[3] == notices.sum() == binomial(LEAVES, 0.6**2)


@pytest.mark.parametrize("step_days", [1, 0.25, 0.05])
def test_tracers_hold_their_daily_number_of_interviews_at_any_step(step_days):
    simulation = scene(
        pairs(100),
        cases=range(100),
        tracing={"capacity_per_day": 30},
        disease={"presymptomatic_days": 2.42},
        simulation={"step_days": step_days},
    )
    assert len(traced(simulation)) == 30


def test_household_quarantine_is_at_once_and_needs_no_coverage():
    tracing = {"coverage": 0, "household_quarantine": True, "delay_days": 4, "depth": 2}
    simulation = scene(home_and_work(), tracing=tracing)
    assert traced(simulation) == {"spouse"}
    assert np.flatnonzero(simulation.counts()["quarantined"]).tolist() == list(range(3, 17))


def test_an_infected_housemate_is_notified_once_like_any_other():
    simulation = scene(
        pairs(1, "household"),
        population={"transmission_per_contact_day": 50},
        disease={"latent_days": 10},
        tracing={"household_quarantine": True, "delay_days": 2},
    ).run()
    assert simulation.person(1)["infected_by"] == 0
    assert simulation.counts()["traced"].sum() == 1


def test_compliance_is_the_share_of_the_notified_who_enter_quarantine():
    counts = scene(star(), tracing={"compliance": 0.7}).run().counts()
    assert counts["traced"].sum() == LEAVES
    assert counts["quarantined"][3] == counts["quarantined"][16] == binomial(LEAVES, 0.7)


@pytest.mark.parametrize("step_days", [1, 0.25])
def test_dropout_compounds_daily(step_days):
    simulation = scene(
        star(), tracing={"dropout_per_day": 0.1}, simulation={"step_days": step_days}
    )
    confined = simulation.run().counts()["quarantined"].to_numpy()
    assert confined[confined.argmax() + round(6 / step_days)] == binomial(LEAVES, 0.9**6)


def test_a_negative_test_ends_quarantine_when_its_result_comes():
    simulation = scene(star(10), tracing={"release_test_day": 5}, testing={"delay_days": 2})
    counts = simulation.run().counts()
    assert counts["tests"][3 + 5] == counts["tests"].sum() == 10
    assert np.flatnonzero(counts["quarantined"]).tolist() == list(range(3, 3 + 5 + 2))


def test_a_false_positive_release_test_is_followed_by_the_whole_isolation():
    tracing, testing = {"release_test_day": 5}, {"specificity": 0.75}
    counts = scene(star(), tracing=tracing, testing=testing).run().counts()
    assert counts["tests"].sum() == LEAVES
    assert counts["quarantined"][8] == counts["quarantined"][21] == binomial(LEAVES, 0.25)
    assert counts["quarantined"][22] == 0


def test_an_old_negative_result_does_not_end_a_new_quarantine():
    """Person 1 is told by a housemate on day 3 and by the tracers on day 6, awaiting a result."""
    graph = nx.Graph()
    graph.add_edge(0, 1, layer="household")
    graph.add_edge(2, 1, layer="work")
    tracing = {"household_quarantine": True, "delay_days": 3, "release_test_day": 2}
    counts = scene(graph, cases=[0, 2], tracing=tracing, testing={"delay_days": 2}).run().counts()
    assert np.flatnonzero(counts["quarantined"]).tolist() == list(range(3, 6 + 2 + 2))


@pytest.mark.parametrize("way_out", [{"dropout_per_day": 1}, {"release_test_day": 2}])
def test_ways_out_of_quarantine_do_not_shorten_an_order_to_isolate(way_out):
    counts = scene(star(10), Constant(Orders(isolate=1)), tracing=way_out).run().counts()
    assert np.flatnonzero(counts["quarantined"]).tolist() == list(range(3, 3 + 7))


def test_being_traced_is_a_signal_on_which_orders_act():
    signal_only = {"quarantine_days": 0}
    counts = scene(star(), Constant(Orders(test=0.3, isolate=0.6)), tracing=signal_only)
    counts = counts.run().counts()
    assert counts["signals_susceptible"][3] == counts["signals_susceptible"].sum() == LEAVES
    assert counts["tests"].sum() == binomial(LEAVES, 0.3)
    assert counts["quarantined"][3] == counts["quarantined"][9] == binomial(LEAVES, 0.6)
    assert counts["quarantined"][10] == 0


def test_a_test_ordered_on_a_trace_finds_the_case_and_traces_on():
    """Persons 1 and 2 are infected on day 2, and would not fall ill until day 4."""
    network = Network.from_edges([0, 1], [1, 2], people=3, days=[2, 2], cycle_days=60)
    simulation = scene(
        network,
        Constant(Orders(test=1)),
        population={"transmission_per_contact_day": 50},
        tracing={"quarantine_days": 0},
    )
    counts = simulation.run().counts()
    assert counts["diagnoses"][:5].tolist() == [0, 0, 1, 1, 1]
    assert counts["tests"][:5].tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("model", "params", "metric"),
    [
        ("lockdown", {}, "output_loss_pct"),
        ("testing", {}, "output_loss_pct"),
        ("vaccine", {}, "output_loss_pct"),
        ("timing", {"initial_infected": 0.01}, "gdp_loss_pct"),
    ],
)
def test_quarantine_costs_output_in_every_model(model, params, metric):
    def loss(quarantine_days):
        tables = {
            "population": {"agents": 5000, "transmission_per_contact_day": 0},
            "disease": {"presymptomatic_days": 2},
            "tracing": {"quarantine_days": quarantine_days},
            "simulation": {"days": 42},
        }
        return Simulation(World(model, params, **tables), NO_POLICY).run().metrics()[metric]

    assert loss(0) < loss(7) < loss(14)
