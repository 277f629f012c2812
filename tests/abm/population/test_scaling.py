"""The scaled transmission rate against the generations of simulated early cases."""

import networkx as nx
import numpy as np
import pytest

from abm import Network, Simulation, World
from planner import MODELS
from tests.abm.tools import NO_POLICY, STANDARD_ERRORS, standard_error

PEOPLE = 200_000
R0 = {"lockdown": 3.6, "testing": 1.5 / (1 - (11 / 18) * (23 / 36)), "vaccine": 2.8, "timing": 2.5}
R0["groups"] = 0.1072 * 0.9 * 18
SEPARATE_GENERATIONS = {"latent_days": 100, "duration_shape": 100}
NATURAL_HISTORY = {"asymptomatic_share": 0.4, "asymptomatic_infectiousness": 0.5, "dispersion": 0.5}
AGE_MIXING = {
    "mixing_bands": [0, 18, 65],
    "age_mixing": {"other": [[12, 2, 0.2], [1, 5, 0.5], [0.2, 1, 1]]},
}
TOWN = {"population": {"agents": PEOPLE, "contacts": "town"}}
TOWN_ERROR, UNEVEN_TOWN_ERROR = 0.01, 0.03
"""Members of a group are taken as independent, which is less true with superspreading."""


def generation_sizes(world, replicate):
    first = np.random.default_rng(replicate).choice(world.agents, 10).tolist()
    run = Simulation(world, NO_POLICY, replicate, first_cases=first).run()
    infectors, generation, sizes = run.people()["infected_by"].dropna().astype(int), first, []
    for _ in range(4):
        generation = infectors.index[infectors.isin(generation)].astype(int)
        sizes.append(len(generation))
    return sizes


def assert_growth(world, r0, allowed):
    """Generations 3 and 4 against 2 and 3. Up to 1% of people have been infected by then."""
    sizes = np.array([generation_sizes(world, replicate) for replicate in range(16)])
    parents, children = sizes[:, 1:3].sum(axis=1), sizes[:, 2:].sum(axis=1)
    growth = children.sum() / parents.sum()
    error = standard_error(children - growth * parents) / parents.mean()
    print(f"{growth:.3f} ± {error:.3f} against {r0:.3f}")
    assert abs(growth - r0) <= STANDARD_ERRORS * error + (allowed + 0.01) * r0


def early(model, disease=None, **tables):
    params = {"vaccine_week": 1000, "waning_per_week": 0} if model == "vaccine" else {}
    params |= {"initial_susceptible": 0.99} if model == "lockdown" else {}
    params |= {"home_weight": 0} if model == "testing" else {}
    disease = SEPARATE_GENERATIONS | (disease or {})
    return World(model, params, disease=disease, simulation={"days": 510}, **tables)


def random_graph(weighted):
    """Uneven degrees, and if weighted, uneven weights in two layers."""
    rng, edges = np.random.default_rng(0), 6 * PEOPLE
    appeal = rng.gamma(3, size=PEOPLE)
    ends = rng.choice(PEOPLE, (2, edges), p=appeal / appeal.sum())
    columns = {"weights": rng.lognormal(size=edges), "layers": rng.choice(["a", "b"], edges)}
    return Network.from_edges(*ends, people=PEOPLE, **(columns if weighted else {}))


@pytest.mark.parametrize(
    "model", [MODELS[0], *(pytest.param(model, marks=pytest.mark.slow) for model in MODELS[1:])]
)
def test_a_town_has_the_models_r0(model):
    assert_growth(early(model, **TOWN), R0[model], TOWN_ERROR)


@pytest.mark.slow
def test_a_town_with_age_mixing_has_the_models_r0():
    assert_growth(early("lockdown", town=AGE_MIXING, **TOWN), 3.6, TOWN_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_natural_history_leaves_a_towns_r0_alone(model):
    assert_growth(early(model, NATURAL_HISTORY, **TOWN), R0[model], UNEVEN_TOWN_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "weighted", "disease"),
    [
        ("lockdown", False, {}),
        ("timing", True, {}),
        ("vaccine", False, NATURAL_HISTORY),
        ("testing", True, NATURAL_HISTORY | {"presymptomatic_days": 5}),
    ],
)
def test_a_random_graph_has_the_models_r0(model, weighted, disease):
    assert_growth(early(model, disease, network=random_graph(weighted)), R0[model], 0)


@pytest.mark.parametrize("weight", [None, 1e-9, 1e6])
def test_a_regular_graph_gets_the_rate_worked_out_by_hand(weight):
    """With 10 neighbours, R0 = 9 T and T = 18 h / (1 + 18 h), so 3.6 needs h = 1/27."""
    graph = nx.random_regular_graph(10, 200, seed=0)
    if weight:
        nx.set_edge_attributes(graph, weight, "weight")
    rate = World("lockdown", network=graph).mixing.transmission_per_day
    assert rate * (weight or 1) == pytest.approx(1 / 27, rel=1e-3)


def test_tiny_weights_on_a_dense_graph_are_scaled_up():
    graph = nx.complete_graph(400)
    nx.set_edge_attributes(graph, 1e-9, "weight")
    params = {"infectious_days": 1, "transmission_per_day": 2}
    rate = World("lockdown", params, network=graph).mixing.transmission_per_day
    assert rate * 1e-9 == pytest.approx(2 / (398 - 2), rel=1e-3)
