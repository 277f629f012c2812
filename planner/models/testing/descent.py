"""Differential dynamic programming with bounded controls: from any plan to a local optimum.

A backward pass fits a quadratic to the cost to go around the plan. That gives each week a shift of
its controls, and gains by which they answer a change in the stocks. A forward pass follows them.
See Tassa, Mansard and Todorov, "Control-Limited Differential Dynamic Programming".

A plan is a table with a row for each week and one for the horizon. Its columns are the stocks, the
controls, their shifts and their gains. Costs are in units of -ln(1 - welfare loss).
"""

from typing import NamedTuple

import numpy as np

from planner.compiled import equation, kernel
from planner.models.testing.economy import Economy
from planner.models.testing.stage import (
    Controls,
    Stocks,
    final_cost,
    known_recovered,
    move,
    orders_of,
    slopes,
    usual_controls,
)
from planner.policy import Orders
from planner.trajectory import Floats

SUSCEPTIBLE, UNKNOWN, HOME, HOME_RECOVERED, ACTED = 0, 1, 4, 5, 6
CONTROLS, SHIFTS, GAINS, COLUMNS = 4, 7, 10, 22
DIFFERENCE = 1e-7
"""The step by which exact gradients are differenced into curvatures."""
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e9
LARGEST_PRICE = 1e40
"""Once the virus is gone, the cost of one case grows geometrically and could overflow."""
FREE, LOW, HIGH = 0, 1, 2


class Optimum(NamedTuple):
    cost: float
    plan: Floats


@equation
def _stocks(table: Floats, row: int) -> Stocks:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@equation
def controls_in(table: Floats, row: int) -> Controls:
    return table[row, HOME], table[row, HOME_RECOVERED], table[row, ACTED]


@equation
def _keep_staffed(e: Economy, stocks: Stocks, old: Controls, new: Controls) -> Controls:
    """Cut a move that nearly empties a place. Output is infinitely steep there, and steps stall."""
    pool, immune = stocks[0] + stocks[1] + stocks[3], max(known_recovered(e, stocks), 0.0)
    at_home = old[0] * pool + old[1] * immune
    sent = (new[0] - old[0]) * pool + (new[1] - old[1]) * immune
    room = 0.8 * (at_home if sent < 0 else max(pool + immune - at_home, 0.0))
    if abs(sent) <= room or e.weights[1 if sent < 0 else 0] == 0:
        return new
    part = room / abs(sent)
    return old[0] + part * (new[0] - old[0]), old[1] + part * (new[1] - old[1]), new[2]


@kernel
def follow(e: Economy, stocks: Stocks, plan: Floats, stride: float, result: Floats) -> float:
    """Run `plan` from `stocks` with `stride` times its shifts. Fill `result`; return the cost."""
    cost, weight = 0.0, 1 - e.discount
    for week in range(len(plan)):
        for j in range(4):
            result[week, j] = stocks[j]
        if week == len(plan) - 1:
            break
        for i in range(3):
            control = plan[week, CONTROLS + i] + stride * plan[week, SHIFTS + i]
            for j in range(4):
                control += plan[week, GAINS + 4 * i + j] * (stocks[j] - plan[week, j])
            result[week, CONTROLS + i] = min(control, 1.0) if control > 0 else 0.0
        controls = _keep_staffed(e, stocks, controls_in(plan, week), controls_in(result, week))
        if stocks[UNKNOWN] == 0:
            controls = usual_controls(e)
        for i in range(3):
            result[week, CONTROLS + i] = controls[i]
        stocks, spent = move(e, stocks, controls)
        cost += weight * spent
        weight *= e.discount
    return cost + weight * final_cost(e, stocks)[0]


@equation
def _invert(curve: Floats, damping: float, face: tuple[int, int, int], inverse: Floats) -> bool:
    """Invert the curvature in the free controls, if it is positive definite. The rest is zero."""
    x, y, z = face[0] == FREE, face[1] == FREE, face[2] == FREE
    a = curve[4, 4] + damping if x else 1.0
    b = curve[5, 5] + damping if y else 1.0
    c = curve[6, 6] + damping if z else 1.0
    ab, ac, bc = x * y * curve[4, 5], x * z * curve[4, 6], y * z * curve[5, 6]
    minor = a * b - ab * ab
    determinant = c * minor - a * bc * bc - b * ac * ac + 2 * ab * ac * bc
    if not (a > 0 and minor > 0 and determinant > 0):
        return False
    scale = 1 / determinant
    inverse[0, 0] = x * (b * c - bc * bc) * scale
    inverse[1, 1] = y * (a * c - ac * ac) * scale
    inverse[2, 2] = z * minor * scale
    inverse[0, 1] = inverse[1, 0] = (ac * bc - ab * c) * scale
    inverse[0, 2] = inverse[2, 0] = (ab * bc - ac * b) * scale
    inverse[1, 2] = inverse[2, 1] = (ab * ac - a * bc) * scale
    return True


@equation
def _slope_after(slope: Floats, curve: Floats, damping: float, shift: Controls) -> Controls:
    x, y, z = shift
    return (
        slope[4] + (curve[4, 4] + damping) * x + curve[4, 5] * y + curve[4, 6] * z,
        slope[5] + curve[5, 4] * x + (curve[5, 5] + damping) * y + curve[5, 6] * z,
        slope[6] + curve[6, 4] * x + curve[6, 5] * y + (curve[6, 6] + damping) * z,
    )


@equation
def _face(control: float, turn: int) -> tuple[int, float]:
    """Where a control lies, moved on `turn` times through FREE, LOW and HIGH, and the shift."""
    face = ((control <= 0) * LOW + (control >= 1) * HIGH + turn) % 3
    return face, 0.0 if face == FREE else (face == HIGH) - control


@equation
def _best_shift(
    slope: Floats, curve: Floats, damping: float, now: Controls, inverse: Floats
) -> Controls:
    """A minimum of the quadratic on the unit cube, which need not be convex.

    The 27 faces are tried in turn, starting with the one that `now` lies on, which is usually it.
    """
    for turn in range(27):
        (f0, x), (f1, y) = _face(now[0], turn // 9), _face(now[1], turn % 3)
        f2, z = _face(now[2], turn // 3 % 3)
        face = (f0, f1, f2)
        if not _invert(curve, damping, face, inverse):
            continue
        pull = _slope_after(slope, curve, damping, (x, y, z))
        for i in range(3):
            x -= inverse[0, i] * pull[i]
            y -= inverse[1, i] * pull[i]
            z -= inverse[2, i] * pull[i]
        shift = (x, y, z)
        pull = _slope_after(slope, curve, damping, shift)
        optimal, change = True, 0.0
        for i in range(3):
            change += shift[i] * (slope[4 + i] + pull[i])
            if face[i] == FREE:
                optimal &= 0 <= now[i] + shift[i] <= 1
            else:
                optimal &= pull[i] >= 0 if face[i] == LOW else pull[i] <= 0
        if optimal and change <= 0:
            return shift
    inverse.fill(0.0)
    return 0.0, 0.0, 0.0


@equation
def _expand(
    e: Economy, point: Floats, price: Floats, bend: Floats, slope: Floats, curve: Floats
) -> None:
    """The slope and curvature of a week's cost to go, given next week's `price` and `bend`.

    `point` holds the stocks and controls in row 0. Rows 1 to 4 receive the Jacobian of `move`.
    """
    prices = (price[0], price[1], price[2], price[3])
    gradient, following = slopes(e, _stocks(point, 0), controls_in(point, 0), prices)
    for i in range(7):
        slope[i], held = gradient[i], point[0, i]
        nudge = DIFFERENCE if held < 0.5 else -DIFFERENCE
        point[0, i] += nudge
        moved, after = slopes(e, _stocks(point, 0), controls_in(point, 0), prices)
        point[0, i], scale = held, 1 / nudge
        for j in range(7):
            curve[i, j] = (moved[j] - gradient[j]) * scale
        for j in range(4):
            point[1 + j, i] = (after[j] - following[j]) * scale
    for i in range(7):
        for j in range(i):
            curve[i, j] = (curve[i, j] + curve[j, i]) / 2
        for k in range(4):
            carried = 0.0
            for m in range(4):
                carried += bend[k, m] * point[1 + m, i]
            for j in range(i + 1):
                curve[i, j] += carried * point[1 + k, j]
        for j in range(i):
            curve[j, i] = curve[i, j]


@equation
def _bounded(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@kernel
def look_back(e: Economy, plan: Floats, damping: float) -> float:
    """Write the shifts and gains into `plan`. Return the saving that the quadratic predicts."""
    price, bend, slope = np.zeros(4), np.zeros((4, 4)), np.zeros(7)
    curve, point, inverse = np.zeros((7, 7)), np.zeros((5, 7)), np.zeros((3, 3))
    for j in range(3):
        price[j] = -e.discount * final_cost(e, _stocks(plan, len(plan) - 1))[1]
    saving = 0.0
    for week in range(len(plan) - 2, -1, -1):
        saving *= e.discount
        if plan[week, UNKNOWN] == 0:  # Nothing is left to choose, so only the prices matter.
            prices = (price[0], price[1], price[2], price[3])
            gradient = slopes(e, _stocks(plan, week), controls_in(plan, week), prices)[0]
            for j in range(4):
                price[j] = _bounded(e.discount * gradient[j], LARGEST_PRICE)
            for j in range(SHIFTS, COLUMNS):
                plan[week, j] = 0.0
            continue
        for j in range(7):
            point[0, j] = plan[week, j]
        _expand(e, point, price, bend, slope, curve)
        shift = _best_shift(slope, curve, damping, controls_in(plan, week), inverse)
        pull = _slope_after(slope, curve, 0.0, shift)
        for i in range(3):
            saving -= shift[i] * (slope[4 + i] + pull[i]) / 2
            plan[week, SHIFTS + i] = shift[i]
            for j in range(4):
                gain = 0.0
                for k in range(3):
                    gain -= inverse[i, k] * curve[4 + k, j]
                plan[week, GAINS + 4 * i + j] = gain
        for j in range(4):
            total = slope[j]
            for i in range(3):
                total += curve[j, 4 + i] * shift[i]
            price[j] = _bounded(e.discount * total, LARGEST_PRICE)
            for k in range(j + 1):
                total = curve[j, k]
                for i in range(3):
                    total += curve[j, 4 + i] * plan[week, GAINS + 4 * i + k]
                bend[j, k] = bend[k, j] = _bounded(e.discount * total, LARGEST_PRICE**2)
    return (1 - e.discount) * saving


def orders_in(e: Economy, plan: Floats, week: int) -> Orders:
    return orders_of(e, tuple(plan[week, CONTROLS:SHIFTS].tolist()))


def controls_only(plan: Floats) -> Floats:
    """A copy of `plan` that keeps to its controls, whatever the stocks."""
    bare = plan.copy()
    bare[:, SHIFTS:] = 0.0
    return bare


def cost_of(e: Economy, stocks: Stocks, plan: Floats) -> float:
    return follow(e, stocks, plan, 0.0, np.empty_like(plan))


def descend(e: Economy, stocks: Stocks, guess: Floats, tolerance: float, passes: int) -> Optimum:
    """The cost and plan reached from `guess`, once a pass promises less than `tolerance`."""
    plan, trial = np.zeros_like(guess), np.zeros_like(guess)
    cost = follow(e, stocks, guess, 0.0, plan)
    damping = LEAST_DAMPING
    for _ in range(passes):
        saving = look_back(e, plan, damping)
        if 0 <= saving < tolerance or damping > MOST_DAMPING:
            break
        for stride in (1.0, 0.5, 0.2, 0.05):
            reached = follow(e, stocks, plan, stride, trial)
            # Where the cost is concave the promise is far too high, so any clear saving will do.
            if cost - reached > 0.05 * stride * min(abs(saving), 1e-4):
                cost, plan, trial = reached, trial, plan
                damping = max(damping / 10, LEAST_DAMPING) if stride == 1 else damping
                break
        else:
            damping = max(10 * damping, 1e-3)
    return Optimum(cost, plan)
