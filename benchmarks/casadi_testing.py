"""The testing solver against a direct transcription of the same problem in CasADi and IPOPT.

CasADi gets every advantage that is fair: a sparse multiple-shooting form with exact Hessians,
the no-intervention path as its guess, one start, and no charge for building the problem. epiplan's
time is the whole of `solve`: its several starts, the feedback policy, the path and the metrics.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from benchmarks.timing import median_seconds
from planner import solve
from planner.models.testing import MODEL
from planner.models.testing.economy import Params
from planner.units import WEEK_DAYS


def direct_solver(p: Params) -> Callable[[], float]:
    """Build the four-state problem with targeted tests. The result solves it for the loss."""
    beta, gamma, delta = p.discount_factor_per_week, WEEK_DAYS / p.infectious_days, p.fatality
    sigma, weeks = p.substitution_elasticity, p.horizon_weeks
    rho, total = 1 - 1 / sigma, p.work_weight**sigma + p.home_weight**sigma
    usual_share, usual_output = p.work_weight**sigma / total, total ** (1 / (sigma - 1))

    state, control = ca.SX.sym("state", 3), ca.SX.sym("control", 3)
    (s, unknown, known), (lam, mu, tau) = ca.vertsplit(state), ca.vertsplit(control)
    u, r = (1 - tau * p.signal_if_infected) * unknown, (1 - delta) * (1 - s - unknown - known)
    new = ces = ca.SX(0)
    for share, share_recovered, weight, transmission in (
        (lam, mu, p.work_weight, p.work_transmission_per_week),
        (1 - lam, 1 - mu, p.home_weight, p.home_transmission_per_week),
    ):
        new += transmission * share**2 * s * u / (share * (s + u) + share_recovered * r)
        ces += weight * (share * (s + p.sick_productivity * u) + share_recovered * r) ** rho
    tests = tau * (p.signal_if_susceptible * s + p.signal_if_infected * unknown)
    bill = p.test_cost * tests ** (1 + p.test_cost_curvature) / (1 + p.test_cost_curvature)
    health = p.treatment_cost * known + p.death_cost * gamma * delta * (unknown + known)
    stay = (1 - gamma) * (1 - p.symptoms_per_week) * u
    week = ca.Function(
        "week",
        [state, control],
        [
            ca.vertcat(s - new, stay + new, (1 - gamma) * (unknown + known) - stay),
            health - ca.log((ces ** (1 / rho) - bill) / usual_output),
        ],
    )

    infected = p.initial_unknown_infected / (1 - p.symptoms_per_week)
    start = [1 - infected, p.initial_unknown_infected, infected - p.initial_unknown_infected]
    now, expected, usual = ca.SX(start), ca.DM(start), ca.DM([usual_share, usual_share, 0])
    variables, guess, gaps, cost = [], [], [], ca.SX(0)
    for t in range(weeks):
        chosen, following = ca.SX.sym(f"control{t}", 3), ca.SX.sym(f"state{t}", 3)
        reached, spent = week(now, chosen)
        expected = week(expected, usual)[0]
        variables += [chosen, following]
        guess += [usual, expected]
        gaps.append(following - reached)
        now, cost = following, cost + beta**t * spent
    cost -= beta**weeks / (1 - beta) * ca.log(1 - delta * (1 - ca.sum1(now)))

    problem: dict[str, Any] = {"x": ca.vertcat(*variables), "f": cost, "g": ca.vertcat(*gaps)}
    # Without relaxed bounds IPOPT never steps outside the cube, where output is undefined.
    ipopt: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-6, "bound_relax_factor": 0}
    solver = ca.nlpsol("testing", "ipopt", problem, {"print_time": False, "ipopt": ipopt})
    x0 = ca.vertcat(*guess)

    def run() -> float:
        least = float(solver(x0=x0, lbx=0, ubx=1, lbg=0, ubg=0)["f"])
        if not solver.stats()["success"]:
            raise RuntimeError(f"IPOPT failed: {solver.stats()['return_status']}")
        return -100 * math.expm1(-(1 - beta) * least)

    return run


def compare() -> dict[str, float]:
    """Median CPU seconds of each solver on the paper's benchmark, and the loss that it reaches."""
    solvers = {
        "epiplan": lambda: MODEL.solve(Params()).metrics["welfare_loss_pct"] or 0.0,
        "epiplan_checked": lambda: solve("testing").metrics["welfare_loss_pct"] or 0.0,
        "casadi": direct_solver(Params()),
    }
    figures = {f"{name}_loss_pct": run() for name, run in solvers.items()}
    return figures | median_seconds(solvers)
