"""`by_age` and `by_layer` of one run, against its line list, its people and its metrics."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import MODELS, Constant, InputError, with_measures
from tests.abm.tools import NO_POLICY

PEOPLE = 1500
TOWN = {"agents": PEOPLE, "contacts": "town"}
TOTALS = ["attack_pct", "total_deaths_pct", "days_confined_per_person"]
MEASURES = [
    {"close": "school", "from_day": 10, "to_day": 60},
    {"close": "community", "share": 0.4, "from_day": 30, "to_day": 90},
    {"stay_home": 0.7, "ages": [65, 120], "from_day": 20},
    {"doses_per_day": 0.002, "priority": "oldest", "efficacy": 0.8},
]
TRACED = {
    "disease": {"latent_days": 2, "incubation_days": 4, "imports_per_day": 0.2, "r0": 4},
    "tracing": {"coverage": 0.6},
}


def bands_of(people, edges=(0, 10, 20, 30, 40, 50, 60, 70, 80)):
    return pd.cut(people["age"], [*edges, np.inf], right=False)


def check(run):
    immune = run.people().eval("state == 'recovered' and infections == 0")
    ages, layers, cases = run.run().by_age(), run.by_layer(), run.line_list()
    metrics, band = run.metrics(gains=False), bands_of(run.people())
    for total in TOTALS:
        assert ages[f"part_of_{total}"].sum() == pytest.approx(metrics[total], rel=1e-9)
    assert layers["part_of_attack_pct"].sum() == pytest.approx(metrics["attack_pct"], rel=1e-9)

    def count(who):
        return band[who].value_counts(sort=False).to_numpy()

    sizes, infected = count(band.index), count(cases["person"]) + count(immune)
    died = count(cases["person"][cases["outcome"] == "dead"])
    expected = {
        "population_pct": sizes / PEOPLE,
        "attack_pct_in_band": infected / sizes,
        "deaths_pct_in_band": died / sizes,
        "part_of_attack_pct": infected / PEOPLE,
        "part_of_total_deaths_pct": died / PEOPLE,
    }
    for name, shares in expected.items():
        np.testing.assert_allclose(ages[name], 100 * shares, err_msg=name)
    where = cases["layer"].value_counts(normalize=True).reindex(layers.index, fill_value=0)
    shares = layers["share_of_infections_pct"].fillna(0)
    np.testing.assert_allclose(shares, 100 * where)
    return metrics


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "tables", [{}, pytest.param(TRACED, marks=pytest.mark.slow)], ids=["plain", "traced"]
)
def test_the_parts_add_up_and_follow_the_line_list(model, tables):
    world = World(model, population=TOWN, simulation={"days": 140}, **tables)
    policy = with_measures(Constant(0.2), MEASURES if tables else [])
    assert check(Simulation(world, policy))["days_confined_per_person"] > 0


def test_reinfections_and_the_deaths_of_newcomers_count():
    params = {"waning_per_week": 0.1}
    world = World("vaccine", params, population=TOWN, simulation={"days": 400})
    run = Simulation(world, NO_POLICY)
    metrics = check(run)
    assert run.people()["infections"].max() > 2
    assert metrics["attack_pct"] > 100
    assert metrics["total_deaths_pct"] > 0


def test_confinement_and_doses_fall_on_the_ages_that_they_are_meant_for():
    measures = [
        {"stay_home": 1, "ages": [70, 120], "from_day": 3, "to_day": 10},
        {"doses_per_day": 1, "ages": [20, 29]},
    ]
    world = World(
        "lockdown", {"initial_susceptible": 0.99}, population=TOWN, simulation={"days": 20}
    )
    ages = Simulation(world, with_measures(NO_POLICY, measures), first_cases=[]).run().by_age()
    assert ages["days_confined_in_band"].tolist() == pytest.approx(7 * [0] + 2 * [7])
    assert ages["vaccinated_pct_in_band"].tolist() == [0, 0, 100, 0, 0, 0, 0, 0, 0]


def test_the_bands_are_the_towns_own_and_an_empty_one_has_no_rate():
    town = {"age_bands": [0, 17.5, 40, 65], "age_shares": [1, 1, 0, 1]}
    world = World("lockdown", {"initial_susceptible": 0.97}, population=TOWN, town=town)
    ages = Simulation(world, NO_POLICY).by_age()
    assert list(ages.index) == ["0 to under 17.5", "17.5 to under 40", "40 to 64", "65+"]
    assert ages["attack_pct_in_band"].isna().tolist() == [False, False, True, False]
    assert ages["part_of_attack_pct"].sum() == pytest.approx(3)


def test_a_network_has_layers_but_no_ages():
    graph = nx.random_regular_graph(6, 300, seed=1)
    nx.set_edge_attributes(graph, {e: "ab"[sum(e) % 2] for e in graph.edges}, "layer")
    run = Simulation(World("testing", network=graph), NO_POLICY, first_cases=range(9)).run()
    counts = run.by_layer()["part_of_attack_pct"] * 3
    assert counts.to_dict() == pytest.approx(run.line_list()["layer"].value_counts().to_dict())
    with pytest.raises(InputError, match="by_age needs ages"):
        run.by_age()
