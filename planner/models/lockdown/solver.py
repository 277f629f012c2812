"""Value function iteration for the lockdown model.

With z = ln I and d the daily discount rate, the value solves

    d V = min over L of { Q/365 + vsl x deaths - n V_S + (n/I - gamma) V_z }.

Upwind differences make each node a weighted average of the node below it in S and one neighbour
in z. S only falls, so the rows are solved in order, each by one pass up in z and one down. The
scheme is of first order; extrapolating from two grids removes the leading error.

The grid is logarithmic in I and has a reflecting floor. V falls to zero only like a tiny power of
I, so interpolating toward V(S, 0) = 0 would invent a way to eradicate the disease.
"""

import math

import numpy as np
from scipy.special import wrightomega

from planner.compiled import equation, kernel
from planner.model import ValueGrid
from planner.models.lockdown.economy import (
    Params,
    discount_per_day,
    lockable,
    new_deaths,
    new_infections,
    numbers,
)
from planner.trajectory import Floats
from planner.units import YEAR_DAYS

CELLS = (280, 200)
"""In S and in I. The loss needs far fewer; the height of the lockdown's peak needs these."""
INFECTED_FLOOR = 1e-10
CROWDING = 20.0
"""Nodes are evenly spaced in ln I + 2 CROWDING sqrt(I), so most lie where policy acts."""


@equation
def _stretched(infected: float) -> float:
    return math.log(infected) + 2 * CROWDING * math.sqrt(infected)


@equation
def best_lockdown(p: Params, covered: float, harm: float, low: float, high: float) -> float:
    """The L in [low, high] that minimises L x covered / 365 + (1 - theta L)^2 x harm."""
    if harm <= 0 or p.effectiveness == 0:
        return low
    exposure = covered / (2 * YEAR_DAYS * p.effectiveness * harm)
    return min(high, max(low, (1 - exposure) / p.effectiveness))


@equation
def _node(
    p: Params,
    state: tuple[float, float],
    depths: tuple[float, float],
    below: tuple[float, float],
    beside: tuple[float, float],
) -> float:
    """One node's value, by policy iteration over the range `depths`.

    `below` and `beside` hold the value of the neighbour in S and in z, and 1 / its distance.
    """
    s, i = state
    lightest, deepest = depths
    value_below, per_s = below
    value_beside, per_z = beside
    covered, deaths = lockable(p, s, i), p.value_of_life * new_deaths(p, i)
    value = value_below
    depth = -1.0
    for _ in range(8):
        slope = (value_below - value) * per_s * i + (value_beside - value) * per_z
        better = best_lockdown(p, covered, p.transmission_per_day * s * slope, lightest, deepest)
        if abs(better - depth) < 1e-3:
            break
        depth = better
        growth = new_infections(p, s, 1.0, depth)
        fall, drift = growth * i * per_s, (growth - 1 / p.infectious_days) * per_z
        flow = depth * covered / YEAR_DAYS + deaths
        total_rate = discount_per_day(p) + fall + drift
        value = (flow + fall * value_below + drift * value_beside) / total_rate
    return value


@kernel
def _sweep(p: Params, susceptible: Floats, infected: Floats) -> Floats:
    values = np.zeros((susceptible.size, infected.size))
    closeness = 1 / np.diff(np.log(infected))
    top = infected.size - 1
    for j, s in enumerate(susceptible):
        row, lower = values[j], values[j - 1]  # At S = 0 the lower row has no weight.
        per_s = 1 / susceptible[1]
        # Infections fall under any lockdown deeper than `level`, and rise under any lighter one.
        reproduction = p.transmission_per_day * p.infectious_days * s
        level = (1 - 1 / math.sqrt(reproduction)) / max(p.effectiveness, 1e-12)
        row[:] = np.inf
        if level <= p.max_lockdown:
            depths = (max(level, 0.0), p.max_lockdown)
            for k in range(top + 1):
                beside = (row[k - 1], -closeness[k - 1]) if k else (0.0, 0.0)
                row[k] = _node(p, (s, infected[k]), depths, (lower[k], per_s), beside)
        if level > 0:
            depths = (0.0, min(level, p.max_lockdown))
            for k in range(top, -1, -1):
                beside = (row[k + 1], closeness[k]) if k < top else (0.0, 0.0)
                rising = _node(p, (s, infected[k]), depths, (lower[k], per_s), beside)
                row[k] = min(row[k], rising)
    return values


def value_function(p: Params, cells: tuple[int, int] = CELLS) -> ValueGrid:
    """The least cost from every state, in years of output per person."""
    susceptible_cells, infected_cells = cells
    susceptible = np.linspace(0, 1, 2 * susceptible_cells + 1)
    stretched = np.linspace(_stretched(INFECTED_FLOOR), _stretched(1.0), 2 * infected_cells + 1)
    infected = (wrightomega(stretched / 2 + math.log(CROWDING)) / CROWDING) ** 2
    fine = _sweep(numbers(p), susceptible, infected)
    susceptible, infected = susceptible[::2].copy(), infected[::2].copy()
    coarse = _sweep(numbers(p), susceptible, infected)
    return ValueGrid(susceptible, infected, 2 * fine[::2, ::2] - coarse)


@kernel
def interpolate(table: Floats, susceptible: float, infected: float) -> float:
    """Bilinear interpolation in a table that lies on the grid of `value_function`."""
    rows, columns = table.shape[0] - 1, table.shape[1] - 1
    low = _stretched(INFECTED_FLOOR)
    x = min(max(susceptible, 0.0), 1.0) * rows
    y = (
        (_stretched(min(max(infected, INFECTED_FLOOR), 1.0)) - low)
        / (_stretched(1.0) - low)
        * columns
    )
    j, k = min(int(x), rows - 1), min(int(y), columns - 1)
    x, y = x - j, y - k
    near = table[j, k] * (1 - y) + table[j, k + 1] * y
    return near * (1 - x) + (table[j + 1, k] * (1 - y) + table[j + 1, k + 1] * y) * x
