"""The lockdown solver's whole feedback policy against one path from CasADi and IPOPT.

Each gets the coarsest mesh of a series that brings the welfare loss within 0.1% of the converged
value. CasADi has sparse multiple shooting in (S, ln I), exact Hessians, the unmitigated epidemic
as its guess, a loose tolerance, a mesh that is finest while the lockdown lasts, and no charge for
building the problem.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.timing import median_seconds
from planner import solve
from planner.models.lockdown import MODEL
from planner.models.lockdown.economy import Params
from planner.models.lockdown.feedback import Feedback
from planner.models.lockdown.solver import CELLS, value_function
from planner.units import YEAR_DAYS

ACCURACY = 0.001
HORIZON_DAYS = 500


def direct_solver(p: Params, intervals: int) -> Callable[[], float]:
    """Build the problem for one path. The result solves it for the loss."""
    gamma, rate = 1 / p.infectious_days, (p.interest_per_year + p.cure_per_year) / YEAR_DAYS
    state, depth, day, length = ca.SX.sym("x", 3), ca.SX.sym("L"), ca.SX.sym("t"), ca.SX.sym("h")

    def slope(x: Any, t: Any) -> Any:
        s, i = x[0], ca.exp(x[1])
        growth = p.transmission_per_day * (1 - p.effectiveness * depth) ** 2 * s
        deaths = gamma * (p.fatality + p.fatality_slope * i) * i
        cost = depth * (s + i) / YEAR_DAYS + p.value_of_life * deaths
        return ca.vertcat(
            -growth * i, growth - gamma, 100 * p.interest_per_year * ca.exp(-rate * t) * cost
        )

    k1 = slope(state, day)
    k2 = slope(state + length / 2 * k1, day + length / 2)
    k3 = slope(state + length / 2 * k2, day + length / 2)
    k4 = slope(state + length * k3, day + length)
    step = ca.Function(
        "step", [state, depth, day, length], [state + length / 6 * (k1 + 2 * k2 + 2 * k3 + k4)]
    )

    along = np.linspace(0, 1, intervals + 1)
    days = HORIZON_DAYS * (0.35 * along + 0.65 * along**5)
    start = [p.initial_susceptible, np.log(p.initial_infected)]
    now, expected, cost = ca.SX(start), ca.DM(start), ca.SX(0)
    variables, guess, gaps = [], [], []
    for begins, lasts in zip(days, np.diff(days), strict=False):
        chosen, following = ca.SX.sym("L"), ca.SX.sym("x", 2)
        reached = step(ca.vertcat(now, 0), chosen, begins, lasts)
        expected = step(ca.vertcat(expected, 0), 0, begins, lasts)[:2]
        variables += [chosen, following]
        guess += [0.05, expected]
        gaps.append(following - reached[:2])
        now, cost = following, cost + reached[2]
    problem = {"x": ca.vertcat(*variables), "f": cost, "g": ca.vertcat(*gaps)}
    solver = ca.nlpsol(
        "lockdown",
        "ipopt",
        problem,
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-5}},
    )
    bounds = {
        "lbx": [0, 0, -40] * intervals,
        "ubx": [p.max_lockdown, 1, 0] * intervals,
        "lbg": 0,
        "ubg": 0,
    }
    return lambda: float(solver(x0=ca.vertcat(*guess), **bounds)["f"])


def compare() -> dict[str, float]:
    """Median CPU seconds on the paper's benchmark, the meshes used, and the losses reached."""
    p, converged = Params(), solve("lockdown").metrics["welfare_loss_pct"] or 0.0

    def policy(cells: tuple[int, int]) -> Feedback:
        return Feedback.from_value(p, value_function(p, cells))

    def loss(cells: int) -> float:
        return MODEL.score(p, MODEL.mean_field(p, policy((cells, cells))))["welfare_loss_pct"]

    meshes = range(10, 200, 5)
    cells = next(n for n in meshes if abs(loss(n) / converged - 1) < ACCURACY)
    intervals = next(n for n in meshes if abs(direct_solver(p, n)() / converged - 1) < ACCURACY)
    direct = direct_solver(p, intervals)
    rivals = {
        "epiplan": partial(policy, (cells, cells)),
        "epiplan_default_grid": partial(policy, CELLS),
    }
    return {
        "epiplan_cells": cells,
        "casadi_intervals": intervals,
        "epiplan_loss_pct": loss(cells),
        "casadi_loss_pct": direct(),
        **median_seconds({**rivals, "casadi": direct}),
    }
