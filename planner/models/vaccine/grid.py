"""Where the nodes lie."""

import math

import numpy as np

from planner.models.vaccine.economy import Params, new_deaths
from planner.trajectory import Floats

SUSCEPTIBLE_CELLS = 100
INFECTED_CELLS = 260
LOG_FLOOR = -350.0
"""The lowest ln I. Between two waves the infected share can fall by a hundred powers of ten."""


def nodes(p: Params) -> tuple[Floats, Floats]:
    """The fine grid in S and in ln I. Every second node makes the coarse grid.

    Both have a node at hospital capacity, without which they could not hold infections there.
    """
    deaths, capacity = new_deaths(p, 1.0), p.death_capacity_per_week
    kinked = 1e-12 * deaths < capacity < deaths
    kink = math.log(capacity / deaths if kinked else 0.1)
    knee = max(4.0, -math.log(max(p.initial_infected, 1e-12)) / 2)

    def stretched(z: Floats) -> Floats:
        """Nodes are even in this: sparse at tiny shares, dense at common ones and at the kink."""
        tiny, common = knee * np.arcsinh(z / knee), 6 * np.arcsinh(np.exp(z) / 0.2)
        return tiny + common + np.arcsinh((z - kink) * 30)

    samples = kink + np.sinh(np.linspace(math.asinh(LOG_FLOOR - kink), math.asinh(-kink), 20_000))
    low, middle, high = stretched(np.array([LOG_FLOOR, kink, 0.0]))
    above = math.ceil(INFECTED_CELLS * (high - middle) / (high - low))
    levels = np.append(
        np.linspace(low, middle, 2 * (INFECTED_CELLS - above), endpoint=False),
        np.linspace(middle, high, 2 * above + 1),
    )
    log_infected = np.interp(levels, stretched(samples), samples)
    log_infected[[-2 * above - 1, -1]] = kink, 0.0
    return np.linspace(0, 1, 2 * SUSCEPTIBLE_CELLS + 1), log_infected
