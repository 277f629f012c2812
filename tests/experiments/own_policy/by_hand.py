"""What a study should find, from plain runs of objects that are made one by one."""

import numpy as np

from abm import Simulation
from experiments import load_scenario

SMALL = {"population.agents": 1000, "simulation.replicates": 4, "simulation.days": 70}
ON_CASES = {"kind": "threshold", "trigger": "cases", "level": 0.6, "on": 800, "off": 300}


def small(values=None):
    return load_scenario("lockdown", SMALL | (values or {}))


def by_hand(scenario, make, replicates, metric=None):
    world = scenario.world()
    runs = (Simulation(world, make(), replicate).run() for replicate in replicates)
    return np.array([run.metrics()[metric or scenario.loss] for run in runs])
