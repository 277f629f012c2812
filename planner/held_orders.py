"""Dynamic programming for orders that stand for a fixed time, on a grid in S and z = ln I.

A Bellman equation in continuous time lets the planner revise its orders at every instant. A fast
epidemic can pass its peak before the next day's orders, and then the right equation is

    W(x) = min over orders of { cost until the next orders + discount x W(next x) },

in which the law of motion is integrated from each node (a semi-Lagrangian scheme).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from planner.compiled import equation, kernel
from planner.trajectory import Floats

CLOSE_ENOUGH = 0.003
"""A solver refines its policy until its error is under this share of the loss."""
SCAN = 8
GOLDEN = (3 - math.sqrt(5)) / 2
MOST_ROUNDS = 8
MOST_SWEEPS = 60
TOLERANCE = 3e-4


@equation
def least(
    cost: Callable[[float, Any], float], given: Any, low: float, high: float, precision: float
) -> float:
    """The x in [low, high] with the least `cost(x, given)`. Ties go to `low`.

    There can be several local minima, so a scan precedes the golden-section search.
    """
    step = (high - low) / SCAN
    best, lowest = low, cost(low, given)
    for k in range(1, SCAN + 1):
        x = min(low + k * step, high)
        value = cost(x, given)
        if value < lowest:
            best, lowest = x, value
    left, right = max(best - step, low), min(best + step, high)
    if right - left <= precision:
        return best
    if best in (low, high):
        inside = best + precision if best == low else best - precision
        if cost(inside, given) >= lowest:
            return best
    while right - left > precision:
        x = best + GOLDEN * (right - best if right - best > best - left else left - best)
        value = cost(x, given)
        if value < lowest:
            left, right = (best, right) if x > best else (left, best)
            best, lowest = x, value
        elif x > best:
            right = x
        else:
            left = x
    return best


@equation
def _cell(rows: int, log_infected: Floats, s: float, z: float) -> tuple[int, int, float, float]:
    """The row and column below a state, and how far past them it lies, as shares of a cell."""
    x = min(max(s, 0.0), 1.0) * (rows - 1)
    z = min(max(z, log_infected[0]), log_infected[-1])
    j, k = min(int(x), rows - 2), max(int(np.searchsorted(log_infected, z)) - 1, 0)
    return j, k, x - j, (z - log_infected[k]) / (log_infected[k + 1] - log_infected[k])


@equation
def quadratic(table: Floats, log_infected: Floats, s: float, infected: float) -> float:
    """Interpolation in a table from `with_curvature`. Beyond the grid, its edge is read."""
    z = math.log(max(infected, 1e-300))
    j, k, x, y = _cell(table.shape[0], log_infected, s, z)
    near = table[j, k, 0] + (table[j, k + 1, 0] - table[j, k, 0] - (1 - y) * table[j, k, 2]) * y
    far = table[j + 1, k, 0]
    far += (table[j + 1, k + 1, 0] - far - (1 - y) * table[j + 1, k, 2]) * y
    sag = table[j, k, 1] + (table[j, k + 1, 1] - table[j, k, 1]) * y
    return near + (far - near - (1 - x) * sag) * x


def with_curvature(values: Floats, log_infected: Floats) -> Floats:
    """Each node's value, and the quadratic terms of the cells that follow it in S and in z.

    A cell takes the milder curvature of its two ends, so that a kink causes no overshoot.
    """

    def quadratic_terms(rows: Floats, nodes: Floats) -> Floats:
        widths = np.diff(nodes)
        curvature = np.diff(np.diff(rows) / widths) / (widths[1:] + widths[:-1])
        before, after = curvature[:, :-1], curvature[:, 1:]
        milder = np.clip(before, np.minimum(after, 0), np.maximum(after, 0))
        return np.pad(milder * widths[1:-1] ** 2, ((0, 0), (1, 2)))

    in_s = quadratic_terms(values.T, np.linspace(0, 1, len(values))).T
    return np.stack([values, in_s, quadratic_terms(values, log_infected)], axis=-1)


@kernel
def _evaluate(
    values: Floats, log_infected: Floats, moves: Floats, target: Floats, discount: float
) -> None:
    """Gauss-Seidel sweeps toward the value of keeping to `moves`, one of which gives `target`.

    They solve for the change with bilinear weights, which are positive and so stable.
    """
    rows, columns = values.shape
    corners = np.empty((rows, columns, 2), np.int32)
    shares = np.empty((rows, columns, 2))
    for j in range(rows):
        for k in range(columns):
            z = math.log(max(moves[j, k, 2], 1e-300))
            row, column, x, y = _cell(rows, log_infected, moves[j, k, 1], z)
            corners[j, k, 0], corners[j, k, 1] = row, column
            shares[j, k, 0], shares[j, k, 1] = x, y
    change = np.zeros_like(values)
    for sweep in range(MOST_SWEEPS):
        moved = False
        for j in range(rows) if sweep % 4 < 2 else range(rows - 1, -1, -1):
            for k in range(columns) if sweep % 2 == 0 else range(columns - 1, -1, -1):
                total, own = target[j, k] - values[j, k], 0.0
                for up in range(2):
                    for right in range(2):
                        row, column = corners[j, k, 0] + up, corners[j, k, 1] + right
                        weight = discount * (shares[j, k, 0] if up else 1 - shares[j, k, 0])
                        weight *= shares[j, k, 1] if right else 1 - shares[j, k, 1]
                        if row == j and column == k:
                            own = weight
                        else:
                            total += weight * change[row, column]
                total /= 1 - own
                moved |= abs(total - change[j, k]) > 1e-6 * abs(values[j, k]) + 1e-12
                change[j, k] = total
        if not moved:
            break
    for j in range(rows):
        for k in range(columns):
            values[j, k] += change[j, k]


def policy_iteration(
    best_moves: Callable[[Floats], Floats],
    guess: Floats,
    log_infected: Floats,
    discount: float,
    start: tuple[float, float],
    survival: float = 1.0,
    otherwise: Floats | float = 0.0,
) -> Floats:
    """W as a table for `quadratic`, once its value at `start`, which holds S and I, has settled.

    `best_moves` maps such a table to each node's least cost, and the S and I that follow. Orders
    are needed with chance `survival`; if they are not, W is `otherwise`.
    """
    values = guess.copy()
    table = with_curvature(values, log_infected)
    before = math.inf
    for _ in range(MOST_ROUNDS):
        moves = best_moves(table)
        target = survival * moves[:, :, 0] + (1 - survival) * otherwise
        _evaluate(values, log_infected, moves, target, survival * discount)
        table = with_curvature(values, log_infected)
        now = quadratic(table, log_infected, *start)
        if abs(now - before) <= TOLERANCE * abs(now):
            break
        before = now
    return table
