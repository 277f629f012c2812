"""The general planner of declared models."""

from typing import Any

import numpy as np

from planner.declared import orders
from planner.declared.controls import Plan
from planner.declared.solver.dynamics import Dynamics
from planner.declared.solver.program import LOSS, Goal, Program
from planner.model import Model, Solution
from planner.policy import Constant, Schedule


def solve(model: Model[Any], params: Any) -> Solution:
    system = model.system(params)
    dynamics = Dynamics(system)
    controls = dynamics.controls
    free = model.score(params, model.mean_field(params, Constant()))
    goal = Goal(LOSS, system.caps, max(free[LOSS], 1.0))
    weekly, daily = controls.grid(7), controls.grid(1)
    levels = np.full((len(weekly) - 1, controls.size), 0.7)
    levels[:, controls.lockdowns :] = system.law.shares[: controls.size - controls.lockdowns]
    best = Program(dynamics, weekly, 1).solve(goal, Plan(weekly, levels), 0.1)
    best = Program(dynamics, daily, 2).solve(goal, best.plan, 1e-3, best)
    given = [
        orders.for_each_group(system, controls.lockdown(x), controls.doses(x))
        for x in best.plan.daily
    ]
    plan = Schedule(daily.tolist(), [*given, orders.at_depth(system, 0.0)])
    path = model.mean_field(params, plan)
    metrics: dict[str, Any] = model.score(params, path) | {
        "no_policy_total_pct": free[LOSS],
        "no_policy_deaths_pct": free["deaths_pct"],
        "no_policy_loss_pct": free["welfare_loss_pct"],
    }
    return Solution(plan, plan, path, metrics, abs(metrics[LOSS] - best.value))


def resolve_near(model: Model[Any], params: Any, solution: Solution) -> Solution:
    return solve(model, params)
