"""Whether a run's outbreak took off, and how near it came to dying out.

Among N susceptible people a minor outbreak has a few cases whatever N is, and a major one a share
of N. One on the edge between them has about N^(2/3), and that divides the two here.
"""

import math
from typing import NamedTuple

import numpy as np

from abm import Simulation


class Takeoff(NamedTuple):
    """Of one run."""

    died_out: float
    size: float
    """Its new infections, over the size that divides minor outbreaks from major ones."""
    fewest: float
    """The fewest people who were infected at once, before it reached that size."""
    fewest_day: float
    last_day: float
    """The last on which anyone was infected."""


def dividing_size(susceptible: float) -> float:
    return max(susceptible, 1.0) ** (2 / 3)


def takeoff(simulation: Simulation) -> Takeoff:
    """A run that has died out may still hold the few cases that imports bring by themselves."""
    world, path = simulation.world, simulation.path()
    infected = np.rint(path["infected"] * world.agents)
    sizes = np.cumsum(path["new_infections"]) * world.agents
    sizes /= dividing_size(path["susceptible"][0] * world.agents)
    lowest = int(infected[: np.searchsorted(sizes, 1) + 1].argmin())
    imported = math.ceil(2 * world.disease.imports_per_day * world.epidemic.infectious_days)
    died_out = float(infected[-1] <= imported and sizes[-1] < 1)
    last_day = path["day"][infected > 0].max(initial=0.0)
    return Takeoff(died_out, sizes[-1], infected[lowest], path["day"][lowest], last_day)
