"""From a search to a `Solution`, scored by the model's own mean field."""

from typing import Any

import numpy as np

from planner.declared import orders, paths
from planner.declared.controls import Plan
from planner.declared.solver.caps import KEYS, plan_within
from planner.declared.solver.dynamics import LOSS, Dynamics
from planner.declared.solver.gains import feedback
from planner.declared.solver.program import Goal, Optimum, Program
from planner.declared.solver.search import CLOSE, FAR, NEAR, Found, Search, meets, scaled
from planner.model import Model, Solution
from planner.policy import Constant, Schedule

CAP_TOLERANCE = 3e-4
CORRECTIONS = 3


def solve(model: Model[Any], params: Any) -> Solution:
    """The best of several starts. Raises `InputError` if the caps cannot be met."""
    search = Search(Dynamics(model.system(params)))
    dynamics = search.dynamics
    goal, allowed = Goal(LOSS, dynamics.caps), plan_within(search, dynamics.caps)
    if not (dynamics.controls.size and dynamics.cases.any()):
        return _solution(model, params, search, _without_choice(search), None)
    starts = search.starts()
    if not any(np.array_equal(allowed.levels, plan.levels) for plan in starts):
        starts = [allowed, *starts[:1]]
    found = search.best(goal, starts)
    if found is None or not found.best.converged:
        # A cap may be so tight that only daily orders meet it.
        goal = scaled(goal, [search.outcome(allowed)[LOSS]])
        again = search.fine.solve(goal, allowed, NEAR)
        if found is None or again.converged:
            found = Found(again, again, 0.0)
    return _settled(model, params, search, found, allowed)


def resolve_near(model: Model[Any], params: Any, solution: Solution) -> Solution:
    """One start from the `solution` of a problem with the same groups, stages and settings.

    It follows that local optimum, and so can miss a better one. If it fails, `solve` answers.
    """
    search = Search(Dynamics(system := model.system(params)))
    dynamics, steps = search.dynamics, solution.path[:-1]
    if not (dynamics.controls.size and dynamics.cases.any()):
        return solve(model, params)
    allowed = plan_within(search, dynamics.caps)
    given = paths.lockdowns(system, steps), paths.by_groups(system, steps, "doses")
    days = np.arange(system.horizon_days + 1)
    guess = Plan(days, dynamics.controls.levels(*given)[np.minimum(days[:-1], len(steps) - 1)])
    goal = scaled(Goal(LOSS, dynamics.caps), [search.outcome(guess)[LOSS]])
    coarse = search.coarse.solve(goal, guess, FAR)
    if (
        coarse.converged
        and (best := search.refined(scaled(goal, [coarse.value]), coarse)).converged
    ):
        return _settled(model, params, search, Found(best, coarse, 0.0), allowed)
    return solve(model, params)


def _without_choice(search: Search) -> Plan:
    """With nobody infected, or nothing to order, doses are given only if they are free."""
    plan = search.steady(0.0)
    return Plan(plan.days, plan.levels * (search.dynamics.system.prices.dose == 0))


def _settled(
    model: Model[Any], params: Any, search: Search, found: Found, allowed: Plan
) -> Solution:
    """Makes the caps hold on the mean field, which takes other steps than the optimiser."""
    caps, best = search.dynamics.caps, found.best
    goal = scaled(Goal(LOSS, caps), [best.value])
    outcome = search.outcome(best.plan)
    for _ in range(CORRECTIONS):
        if meets(outcome, caps, CAP_TOLERANCE):
            break
        tighter = {
            name: cap * min(1, caps[name] / outcome[name]) for name, cap in goal.caps.items()
        }
        goal = goal._replace(caps=tighter)
        best = search.fine.solve(goal, best.plan, CLOSE, best)
        outcome = search.outcome(best.plan)
    doubt = (
        "The optimiser did not converge, so the plan is only the best that it found."
        if not best.converged
        else ""
    )
    if meets(outcome, caps, 3 * CAP_TOLERANCE) and np.isfinite(outcome[LOSS]):
        found = found._replace(best=best)
        return _solution(model, params, search, best.plan, found, doubt)
    keys = " and ".join(KEYS[name] for name in caps) or "the limits on orders"
    doubt = f"The optimiser found no best plan. This one keeps to {keys}, but may lose far more."
    return _solution(model, params, search, allowed, None, doubt)


def _error(search: Search, found: Found, loss: float) -> float:
    """The gap in integration, the gain from finer orders, and what the search may have missed.

    The loss from holding orders fixed falls with the square of the time that they stand.
    """
    best, ratio = found.best, search.coarse_days / search.fine_days
    finer = abs(found.coarse.value - best.value) / max(ratio**2 - 1, 1)
    if ratio == 1:
        finer = _gain_over_double_steps(search, best) / 3
    flicker = _gain_from_flicker(search.fine, best) if best.converged else 0.0
    return abs(loss - best.value) + finer + flicker + best.smoothing + found.spread


def _gain_from_flicker(program: Program, best: Optimum) -> float:
    """Where the loss is concave in the lockdowns, it pays to swing fast between their bounds.

    The states then swing too. Without them, a fast epidemic would seem concave when it is not.
    """
    states, lockdowns = program.dynamics.states, program.dynamics.controls.lockdowns
    if not lockdowns:
        return 0.0
    levels, width = best.plan.levels[:, :lockdowns], states + lockdowns
    jacobian, hessian, _ = program.about(best)
    orders = np.sqrt(levels * (1 - levels))[:, None] * np.eye(lockdowns)
    carried, driven = jacobian[:, :states, :states], jacobian[:, :states, states:width]
    # Each interval reverses the states' departure x: carried x + driven orders = -x.
    swing = np.hstack([-np.linalg.solve(np.eye(states) + carried, driven @ orders), orders])
    curvature = swing.transpose(0, 2, 1) @ hessian[:, :width, :width] @ swing
    return float(-np.minimum(np.linalg.eigvalsh(curvature), 0.0).sum() / 2)


def _gain_over_double_steps(search: Search, best: Optimum) -> float:
    goal = scaled(Goal(LOSS, search.dynamics.caps), [best.value])
    doubled = search.on_grid(2 * search.fine_days, 2).solve(goal, best.plan, NEAR, best)
    return abs(doubled.value - best.value) if doubled.converged else 0.0


def _schedule(dynamics: Dynamics, plan: Plan) -> Schedule:
    system, controls = dynamics.system, dynamics.controls
    changes = np.flatnonzero(np.append(True, np.diff(plan.levels, axis=0).any(axis=1)))
    given = [
        orders.for_each_group(system, controls.lockdown(level), controls.doses(level))
        for level in plan.levels[changes]
    ]
    days = [*plan.days[changes].tolist(), system.horizon_days]
    return Schedule(days, [*given, orders.at_depth(system, 0.0)])


def _solution(
    model: Model[Any], params: Any, search: Search, plan: Plan, found: Found | None, doubt: str = ""
) -> Solution:
    plan, _ = search.dynamics.rollout(plan.on(np.arange(plan.days[-1] + 1)))
    schedule = _schedule(search.dynamics, plan)
    path = model.mean_field(params, schedule)
    score = model.score(params, path)
    unmitigated = model.score(params, model.mean_field(params, Constant()))
    metrics: dict[str, float | None] = {
        **score,
        "no_policy_total_pct": unmitigated[LOSS],
        "no_policy_deaths_pct": unmitigated["deaths_pct"],
        "no_policy_loss_pct": unmitigated["welfare_loss_pct"],
    }
    if found:
        error = _error(search, found, score[LOSS])
    else:
        error = score[LOSS] if doubt else abs(score[LOSS] - search.outcome(plan)[LOSS])
    warnings = [doubt] if doubt else []
    if found and search.fine_days > 1:
        warnings.append(f"The model is so large that orders stand for {search.fine_days} days.")
    optimum = found.best if found and found.best.converged else None
    policy = feedback(search.fine, plan, optimum, score[LOSS])
    return Solution(policy, schedule, path, metrics, error, warnings=tuple(warnings))
