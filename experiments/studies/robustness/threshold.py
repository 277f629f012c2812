"""The best simple rule: lock down above one prevalence, and lift below another."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from scipy.optimize import minimize

from experiments.execution.arms import Arm
from planner import Constant, Policy, Threshold

GRID = ((0.2, 0.5, 1.0), (-4.0, -2.0, -1.3, -1.0, -0.7, -0.5, -0.25), (-2.0, -1.0, -0.4, 0.0))
BOUNDS = ((0.01, 1.0), (-6.0, 0.1), (-6.0, 0.0))
"""Depth as a share of the deepest, log10 of `on` over the unmitigated peak, and of off / on."""
STARTS, POLISH_EVALUATIONS = 2, 50
PENALTY = 100
"""To pass a cap by one part in this many counts as much as a lockdown for the whole run."""
NEVER = Threshold(level=0.0, on=1.0, off=1.0)


def best_threshold(arm: Arm) -> Threshold:
    """The best rule found in `arm`'s world, by a coarse grid and then Nelder and Mead's method.

    The search runs on the mean field, so it cannot overfit the runs on which the rule is tested.
    """
    model, params = arm.scenario.problem, arm.scenario.parameters()
    peak = float(replace(arm, policy=Constant()).mean_field()["infected"].max())

    def rule(point: Sequence[float]) -> Threshold:
        depth, log_on, log_off = point
        # Three digits, so that the rule in the report is exactly the rule that ran.
        on = min(1.0, max(peak, 1e-6) * 10**log_on)
        level, on, off = (
            float(f"{value:.3g}")
            for value in (depth * model.max_lockdown(params), on, on * 10**log_off)
        )
        return Threshold(min(level, model.max_lockdown(params)), on, off)

    @cache
    def metrics(policy: Policy) -> dict[str, float]:
        return arm.scenario.score(replace(arm, policy=policy).mean_field())

    def loss(policy: Threshold) -> float:
        own, name = metrics(policy), arm.scenario.loss
        if overrun := model.overrun(params, own):
            deepest = metrics(Constant(model.max_lockdown(params)))
            return own[name] + PENALTY * overrun * deepest[name]
        return own[name]

    def polished(start: tuple[float, ...]) -> Threshold:
        depth, on, off = start
        simplex = [start, (0.75 * depth, on, off), (depth, on - 0.15, off), (depth, on, off - 0.3)]
        found = minimize(
            lambda point: loss(rule(point)),
            start,
            method="Nelder-Mead",
            bounds=BOUNDS,
            options={"maxfev": POLISH_EVALUATIONS, "initial_simplex": simplex},
        )
        return rule(found.x)

    starts = sorted(itertools.product(*GRID), key=lambda point: loss(rule(point)))[:STARTS]
    # A rule that the mean field never sets off ties with `NEVER`, but noise could set it off.
    return min([NEVER, *map(polished, starts)], key=loss)
