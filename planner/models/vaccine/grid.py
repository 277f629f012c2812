"""Where the nodes lie, and how to read a table between them."""

import math

import numpy as np

from planner.compiled import kernel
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


@kernel
def interpolate(table: Floats, log_infected: Floats, s: float, z: float) -> float:
    """Bilinear interpolation at S = s and ln I = z. Beyond the grid, its edge is read."""
    rows = table.shape[0] - 1
    x = min(max(s, 0.0), 1.0) * rows
    z = min(max(z, log_infected[0]), log_infected[-1])
    j, k = min(int(x), rows - 1), max(int(np.searchsorted(log_infected, z)) - 1, 0)
    x, y = x - j, (z - log_infected[k]) / (log_infected[k + 1] - log_infected[k])
    near = table[j, k] + (table[j, k + 1] - table[j, k]) * y
    far = table[j + 1, k] + (table[j + 1, k + 1] - table[j + 1, k]) * y
    return near + (far - near) * x
