"""Differential dynamic programming with bounded controls: from any plan to a local optimum.

A backward pass fits a quadratic to the cost to go around the plan: the costate is its gradient in
the stocks, and the value Hessian its curvature. That gives each week a shift of its controls (the
feedforward term), and gains by which they answer a change in the stocks. A rollout applies both.
See Tassa, Mansard and Todorov, "Control-Limited Differential Dynamic Programming".

A plan is a table with a row for each week and one for the horizon. Its columns are the stocks, the
controls, their shifts and their gains. Costs are in units of -ln(1 - welfare loss).
"""

from typing import NamedTuple

import numpy as np

from planner.compiled import equation, kernel
from planner.models.testing.economy import AT_HOME, AT_WORK, Economy
from planner.models.testing.stage import (
    KNOWN,
    SUSCEPTIBLE,
    UNKNOWN,
    UNKNOWN_RECOVERED,
    Controls,
    Stocks,
    final_cost,
    hamiltonian_gradient,
    known_recovered,
    move,
    orders_of,
    usual_controls,
)
from planner.policy import Orders
from planner.trajectory import Floats

N_STOCKS, N_CONTROLS = 4, 3
N_VARIABLES = N_STOCKS + N_CONTROLS
HOME, HOME_RECOVERED, ACTED = 4, 5, 6
"""Where the controls lie in a plan's row, a gradient or a Hessian: after the stocks."""
CONTROLS, SHIFTS, GAINS, COLUMNS = 4, 7, 10, 22
"""Where each block of a plan's row begins, and the row's length."""
DIFFERENCE_STEP = 1e-7
"""The step by which exact gradients are differenced into Hessians."""
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e9
LARGEST_COSTATE = 1e40
"""Once the virus is gone, the cost of one case grows geometrically and could overflow."""
FREE, LOW, HIGH = 0, 1, 2


class Optimum(NamedTuple):
    cost: float
    plan: Floats


@equation
def stocks_in(table: Floats, row: int) -> Stocks:
    return (
        table[row, SUSCEPTIBLE],
        table[row, UNKNOWN],
        table[row, KNOWN],
        table[row, UNKNOWN_RECOVERED],
    )


@equation
def _as_stocks(vector: Floats) -> Stocks:
    return vector[SUSCEPTIBLE], vector[UNKNOWN], vector[KNOWN], vector[UNKNOWN_RECOVERED]


@equation
def controls_in(table: Floats, row: int) -> Controls:
    return table[row, HOME], table[row, HOME_RECOVERED], table[row, ACTED]


@equation
def _keep_staffed(e: Economy, stocks: Stocks, old: Controls, new: Controls) -> Controls:
    """Cut a move that nearly empties a place. Output is infinitely steep there, and steps stall."""
    pool = stocks[SUSCEPTIBLE] + stocks[UNKNOWN] + stocks[UNKNOWN_RECOVERED]
    immune = max(known_recovered(e, stocks), 0.0)
    home, home_recovered, _ = old
    new_home, new_home_recovered, acted = new
    more_home, more_recovered = new_home - home, new_home_recovered - home_recovered
    at_home = home * pool + home_recovered * immune
    sent = more_home * pool + more_recovered * immune
    room = 0.8 * (at_home if sent < 0 else max(pool + immune - at_home, 0.0))
    if abs(sent) <= room or e.weights[AT_HOME if sent < 0 else AT_WORK] == 0:
        return new
    part = room / abs(sent)
    return home + part * more_home, home_recovered + part * more_recovered, acted


@kernel
def rollout(e: Economy, stocks: Stocks, plan: Floats, step_size: float, result: Floats) -> float:
    """Run `plan` from `stocks`, its shifts scaled by `step_size`. Fill `result`; give the cost."""
    cost, weight = 0.0, 1 - e.discount
    for week in range(len(plan)):
        for j in range(N_STOCKS):
            result[week, j] = stocks[j]
        if week == len(plan) - 1:
            break
        for i in range(N_CONTROLS):
            control = plan[week, CONTROLS + i] + step_size * plan[week, SHIFTS + i]
            for j in range(N_STOCKS):
                control += plan[week, GAINS + N_STOCKS * i + j] * (stocks[j] - plan[week, j])
            result[week, CONTROLS + i] = min(control, 1.0) if control > 0 else 0.0
        controls = _keep_staffed(e, stocks, controls_in(plan, week), controls_in(result, week))
        if stocks[UNKNOWN] == 0:
            controls = usual_controls(e)
        for i in range(N_CONTROLS):
            result[week, CONTROLS + i] = controls[i]
        stocks, spent = move(e, stocks, controls)
        cost += weight * spent
        weight *= e.discount
    terminal_cost, _ = final_cost(e, stocks)
    return cost + weight * terminal_cost


@equation
def _invert(hessian: Floats, damping: float, face: tuple[int, int, int], inverse: Floats) -> bool:
    """Invert the Hessian in the free controls, if it is positive definite. The rest is zero."""
    x, y, z = face[0] == FREE, face[1] == FREE, face[2] == FREE
    a = hessian[HOME, HOME] + damping if x else 1.0
    b = hessian[HOME_RECOVERED, HOME_RECOVERED] + damping if y else 1.0
    c = hessian[ACTED, ACTED] + damping if z else 1.0
    ab = x * y * hessian[HOME, HOME_RECOVERED]
    ac = x * z * hessian[HOME, ACTED]
    bc = y * z * hessian[HOME_RECOVERED, ACTED]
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
def _gradient_after(gradient: Floats, hessian: Floats, damping: float, shift: Controls) -> Controls:
    x, y, z = shift
    a, b, c = HOME, HOME_RECOVERED, ACTED
    return (
        gradient[a] + (hessian[a, a] + damping) * x + hessian[a, b] * y + hessian[a, c] * z,
        gradient[b] + hessian[b, a] * x + (hessian[b, b] + damping) * y + hessian[b, c] * z,
        gradient[c] + hessian[c, a] * x + hessian[c, b] * y + (hessian[c, c] + damping) * z,
    )


@equation
def _face(control: float, turn: int) -> tuple[int, float]:
    """Where a control lies, moved on `turn` times through FREE, LOW and HIGH, and the shift."""
    face = ((control <= 0) * LOW + (control >= 1) * HIGH + turn) % 3
    return face, 0.0 if face == FREE else (face == HIGH) - control


@equation
def _best_shift(
    gradient: Floats, hessian: Floats, damping: float, now: Controls, inverse: Floats
) -> Controls:
    """A minimum of the quadratic on the unit cube, which need not be convex.

    The 27 faces are tried in turn, starting with the one that `now` lies on, which is usually it.
    """
    for turn in range(27):
        (f0, x), (f1, y) = _face(now[0], turn // 9), _face(now[1], turn % 3)
        f2, z = _face(now[2], turn // 3 % 3)
        face = (f0, f1, f2)
        if not _invert(hessian, damping, face, inverse):
            continue
        shifted_gradient = _gradient_after(gradient, hessian, damping, (x, y, z))
        for i in range(N_CONTROLS):
            x -= inverse[0, i] * shifted_gradient[i]
            y -= inverse[1, i] * shifted_gradient[i]
            z -= inverse[2, i] * shifted_gradient[i]
        shift = (x, y, z)
        shifted_gradient = _gradient_after(gradient, hessian, damping, shift)
        optimal, change = True, 0.0
        for i in range(N_CONTROLS):
            change += shift[i] * (gradient[CONTROLS + i] + shifted_gradient[i])
            if face[i] == FREE:
                optimal &= 0 <= now[i] + shift[i] <= 1
            else:
                optimal &= shifted_gradient[i] >= 0 if face[i] == LOW else shifted_gradient[i] <= 0
        if optimal and change <= 0:
            return shift
    inverse.fill(0.0)
    return 0.0, 0.0, 0.0


@equation
def _expand(
    e: Economy,
    point: Floats,
    costate: Floats,
    value_hessian: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """The gradient and Hessian of a week's cost to go, from next week's costate and value Hessian.

    `point` holds the stocks and controls in row 0. Rows 1 to 4 receive the Jacobian of `move`.
    """
    next_costate = _as_stocks(costate)
    here, following = hamiltonian_gradient(
        e, stocks_in(point, 0), controls_in(point, 0), next_costate
    )
    for i in range(N_VARIABLES):
        gradient[i], held = here[i], point[0, i]
        perturbation = DIFFERENCE_STEP if held < 0.5 else -DIFFERENCE_STEP
        point[0, i] += perturbation
        moved, after = hamiltonian_gradient(
            e, stocks_in(point, 0), controls_in(point, 0), next_costate
        )
        point[0, i], scale = held, 1 / perturbation
        for j in range(N_VARIABLES):
            hessian[i, j] = (moved[j] - here[j]) * scale
        for j in range(N_STOCKS):
            point[1 + j, i] = (after[j] - following[j]) * scale
    for i in range(N_VARIABLES):
        for j in range(i):
            hessian[i, j] = (hessian[i, j] + hessian[j, i]) / 2
        for k in range(N_STOCKS):
            carried = 0.0
            for m in range(N_STOCKS):
                carried += value_hessian[k, m] * point[1 + m, i]
            for j in range(i + 1):
                hessian[i, j] += carried * point[1 + k, j]
        for j in range(i):
            hessian[j, i] = hessian[i, j]


@equation
def _bounded(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@kernel
def backward_pass(e: Economy, plan: Floats, damping: float) -> float:
    """Write the shifts and gains into `plan`. Return the saving that the quadratic predicts."""
    costate, value_hessian = np.zeros(N_STOCKS), np.zeros((N_STOCKS, N_STOCKS))
    gradient, hessian = np.zeros(N_VARIABLES), np.zeros((N_VARIABLES, N_VARIABLES))
    point = np.zeros((1 + N_STOCKS, N_VARIABLES))
    inverse = np.zeros((N_CONTROLS, N_CONTROLS))
    _, by_removed = final_cost(e, stocks_in(plan, len(plan) - 1))
    for j in (SUSCEPTIBLE, UNKNOWN, KNOWN):
        costate[j] = -e.discount * by_removed
    saving = 0.0
    for week in range(len(plan) - 2, -1, -1):
        saving *= e.discount
        if plan[week, UNKNOWN] == 0:  # Nothing is left to choose, so only the costate matters.
            here, _ = hamiltonian_gradient(
                e, stocks_in(plan, week), controls_in(plan, week), _as_stocks(costate)
            )
            for j in range(N_STOCKS):
                costate[j] = _bounded(e.discount * here[j], LARGEST_COSTATE)
            for j in range(SHIFTS, COLUMNS):
                plan[week, j] = 0.0
            continue
        for j in range(N_VARIABLES):
            point[0, j] = plan[week, j]
        _expand(e, point, costate, value_hessian, gradient, hessian)
        shift = _best_shift(gradient, hessian, damping, controls_in(plan, week), inverse)
        shifted_gradient = _gradient_after(gradient, hessian, 0.0, shift)
        for i in range(N_CONTROLS):
            saving -= shift[i] * (gradient[CONTROLS + i] + shifted_gradient[i]) / 2
            plan[week, SHIFTS + i] = shift[i]
            for j in range(N_STOCKS):
                gain = 0.0
                for k in range(N_CONTROLS):
                    gain -= inverse[i, k] * hessian[CONTROLS + k, j]
                plan[week, GAINS + N_STOCKS * i + j] = gain
        for j in range(N_STOCKS):
            total = gradient[j]
            for i in range(N_CONTROLS):
                total += hessian[j, CONTROLS + i] * shift[i]
            costate[j] = _bounded(e.discount * total, LARGEST_COSTATE)
            for k in range(j + 1):
                total = hessian[j, k]
                for i in range(N_CONTROLS):
                    total += hessian[j, CONTROLS + i] * plan[week, GAINS + N_STOCKS * i + k]
                value_hessian[j, k] = value_hessian[k, j] = _bounded(
                    e.discount * total, LARGEST_COSTATE**2
                )
    return (1 - e.discount) * saving


def orders_in(e: Economy, plan: Floats, week: int) -> Orders:
    return orders_of(e, tuple(plan[week, CONTROLS:SHIFTS].tolist()))


def controls_only(plan: Floats) -> Floats:
    """A copy of `plan` that keeps to its controls, whatever the stocks."""
    bare = plan.copy()
    bare[:, SHIFTS:] = 0.0
    return bare


def cost_of(e: Economy, stocks: Stocks, plan: Floats) -> float:
    return rollout(e, stocks, plan, 0.0, np.empty_like(plan))


def descend(e: Economy, stocks: Stocks, guess: Floats, tolerance: float, passes: int) -> Optimum:
    """The cost and plan reached from `guess`, once a pass promises less than `tolerance`."""
    plan, trial = np.zeros_like(guess), np.zeros_like(guess)
    cost = rollout(e, stocks, guess, 0.0, plan)
    damping = LEAST_DAMPING
    for _ in range(passes):
        saving = backward_pass(e, plan, damping)
        if 0 <= saving < tolerance or damping > MOST_DAMPING:
            break
        for step_size in (1.0, 0.5, 0.2, 0.05):
            reached = rollout(e, stocks, plan, step_size, trial)
            # Where the cost is concave the promise is far too high, so any clear saving will do.
            if cost - reached > 0.05 * step_size * min(abs(saving), 1e-4):
                cost, plan, trial = reached, trial, plan
                damping = max(damping / 10, LEAST_DAMPING) if step_size == 1 else damping
                break
        else:
            damping = max(10 * damping, 1e-3)
    return Optimum(cost, plan)
