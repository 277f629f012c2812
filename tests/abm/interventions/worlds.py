"""Small worlds in which every model meets every kind of contact and of natural history."""

import networkx as nx

from abm import Simulation, World
from planner import Constant, with_measures

SYMPTOMS = {"latent_days": 2, "presymptomatic_days": 3}
FEATURES = {
    "plain": {},
    "town": {"population": {"contacts": "town"}},
    "traced town": {"population": {"contacts": "town"}, "disease": SYMPTOMS, "tracing": {}},
    "network": {"network": nx.random_regular_graph(30, 600, seed=1)},
    "steps": {"disease": SYMPTOMS, "simulation": {"step_days": 0.5}},
}


def world(model="lockdown", agents=2000, days=None, params=None, **tables):
    tables["population"] = {"agents": agents, **tables.get("population", {})}
    tables["simulation"] = {"days": days, **tables.get("simulation", {})}
    if "network" in tables:
        del tables["population"]["agents"]
    return World(model, params, **tables)


def town(*args, **tables):
    tables["population"] = {"contacts": "town", **tables.get("population", {})}
    return world(*args, **tables)


def policy(*measures, depth=0.0):
    return with_measures(Constant(depth), list(measures))


def run(world, *measures, depth=0.0, replicate=0, **options):
    return Simulation(world, policy(*measures, depth=depth), replicate, **options).run()


class Does:
    """An intervention from a function, on one day or on all."""

    def __init__(self, action, day=None):
        self.action, self.day = action, day

    def step(self, people):
        if self.day in (None, people.day):
            self.action(people)
