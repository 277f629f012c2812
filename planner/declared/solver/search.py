"""The search for the best of the local optima: several starts, finer grids, and shifted jumps."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.declared.controls import Plan
from planner.declared.paths import hospital_loads
from planner.declared.solver.dynamics import DEATHS, LOAD, LOSS, Dynamics
from planner.declared.solver.program import Goal, Optimum, Program, pace_per_day
from planner.strata.groups import DEAD

COARSE_INTERVALS, MOST_COARSE_INTERVALS = 52, 260
MOST_ENTRIES = 6e6
"""In the finest grid's Hessian. Beyond that, orders stand for several days."""
LARGE = 1e6
"""Entries that a pass over the coarse grid computes. A larger problem gets fewer starts."""
FAR, NEAR, CLOSE = 0.03, 1e-3, 1e-4
"""First barriers, by how far a guess is from its optimum."""
SAME, RIVAL = 2e-5, 0.005
"""Optima within these shares of each other are one, and are worth refining both."""
JUMP, MOST_JUMPS, MOST_SHIFTS, SHIFT_ITERATIONS = 0.4, 2, 6, 25
CAP_ROUNDING = 1e-9


class Found(NamedTuple):
    best: Optimum
    coarse: Optimum
    """From which the best was refined."""
    spread: float
    """How far the nearest other local optimum lies above it, if that is a rival."""


def meets(outcome: dict[str, float], caps: dict[str, float], slack: float = CAP_ROUNDING) -> bool:
    return all(outcome[name] <= cap * (1 + slack) for name, cap in caps.items())


class Search:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, horizon = dynamics, dynamics.controls.horizon_days
        entries = (dynamics.states + dynamics.controls.size) ** 2
        self.fine_days = math.ceil(horizon * entries / MOST_ENTRIES)
        suitable = min(horizon / COARSE_INTERVALS, 2 / pace_per_day(dynamics.system))
        self.coarse_days = max(
            round(suitable), math.ceil(horizon / MOST_COARSE_INTERVALS), self.fine_days
        )
        self.is_large = entries * horizon * dynamics.system.fastest_per_day > LARGE

    def on_grid(self, step_days: int, steps_per_time_scale: float) -> Program:
        return Program(self.dynamics, self.dynamics.controls.grid(step_days), steps_per_time_scale)

    @cached_property
    def coarse(self) -> Program:
        return self.on_grid(self.coarse_days, 1)

    @cached_property
    def fine(self) -> Program:
        return self.on_grid(self.fine_days, 2)

    def outcome(self, plan: Plan) -> dict[str, float]:
        """The loss, and the capped metrics on every day as the mean field has them."""
        daily = plan.on(np.arange(plan.days[-1] + 1))
        plan, stocks = self.dynamics.stocks(daily)
        return {
            LOSS: self.fine.outcome(plan.on(self.fine.days))[LOSS],
            LOAD: 100 * float(hospital_loads(self.dynamics.system, stocks[:, 0]).max()),
            DEATHS: 100 * float(stocks[-1, 0, :, DEAD].sum()),
        }

    def steady(self, depth: float, until: float = 1.0) -> Plan:
        """One depth of lockdown until that share of the horizon, and doses by population."""
        controls, days = self.dynamics.controls, self.coarse.days
        levels = controls.highest(days)
        levels[:, : controls.lockdowns] *= depth * (days[:-1, None] < until * days[-1])
        if controls.supply:
            levels[:, controls.lockdowns :] *= self.dynamics.system.law.shares
        return Plan(days, levels)

    def starts(self) -> list[Plan]:
        """Suppression and no lockdown lead to the two usual optima, and the others lie between."""
        plans = [self.steady(1.0), self.steady(0.0), self.steady(0.5), self.steady(0.8, 0.4)]
        controls = self.dynamics.controls
        if not controls.lockdowns:
            return [plans[0], self._by_priority(plans[0])] if controls.supply else plans[:1]
        return plans[:2] if self.is_large else plans

    def _by_priority(self, plan: Plan) -> Plan:
        """With doses for the groups in turn, those likeliest to die first."""
        system, controls = self.dynamics.system, self.dynamics.controls
        order = np.argsort(-system.fatality, kind="stable")
        given = controls.supply * np.maximum(plan.days - controls.first_dose_day, 0)
        before = np.cumsum(system.law.shares[order]) - system.law.shares[order]
        dosed = np.clip(given[:, None] - before, 0, system.law.shares[order])
        return Plan(
            plan.days,
            np.diff(dosed[:, np.argsort(order)], axis=0)
            / controls.supply
            / np.diff(plan.days)[:, None],
        )

    def best(self, goal: Goal, starts: Sequence[Plan]) -> Found | None:
        """None if no start converges."""
        goal = scaled(
            goal,
            [self.coarse.outcome(plan.on(self.coarse.days))[LOSS] for plan in starts],
            goal.caps != {},
        )
        optima = _distinct([self.coarse.solve(goal, plan, FAR) for plan in starts])
        if not optima:
            return None
        goal = scaled(goal, [optima[0].value])
        optima = _distinct([*optima, *self._shifted(self.coarse, goal, optima[0])])
        rivals = [each for each in optima[:2] if each.value <= optima[0].value * (1 + RIVAL)]
        pairs = [(self.refined(goal, each), each) for each in rivals[: 1 if self.is_large else 2]]
        best, coarse = min(pairs, key=lambda pair: (not pair[0].converged, pair[0].value))
        shifted = self._shifted(self.fine, goal, best) if best.converged else []
        finest = _distinct([*(each for each, _ in pairs), *shifted]) or [best]
        gaps = [each.value - finest[0].value for each in finest[1:2]]
        return Found(finest[0], coarse, sum(gap for gap in gaps if gap <= RIVAL * best.value))

    def refined(self, goal: Goal, near: Optimum) -> Optimum:
        optimum = self.fine.solve(goal, near.plan, NEAR, near)
        return optimum if optimum.converged else self.fine.solve(goal, near.plan, FAR)

    def _shifted(self, program: Program, goal: Goal, best: Optimum) -> list[Optimum]:
        """A local solver does not slide a jump, so each is moved for as long as that helps."""
        tried: list[Optimum] = []
        if goal.least != LOSS or self.is_large:
            return tried
        for control, at in _jumps(best.plan, self.dynamics.controls.lockdowns):
            for move in (-1, 1):
                began = best
                for count in range(MOST_SHIFTS):
                    guess = _moved(best.plan, control, at + count * move, move)
                    tried.append(program.solve(goal, guess, CLOSE, best, SHIFT_ITERATIONS))
                    if not (tried[-1].converged and tried[-1].value < best.value * (1 - SAME)):
                        break
                    best = tried[-1]
                if best is not began:
                    break
        return tried


def scaled(goal: Goal, losses: Sequence[float], capped: bool = False) -> Goal:
    """Under a cap, the cheapest start may be far cheaper than any plan that is allowed."""
    if goal.least != LOSS:
        return goal
    size = float(np.mean(losses)) if capped else min(losses)
    return goal._replace(scale=max(size, 1e-3 * max(losses), 1e-4))


def _distinct(optima: Sequence[Optimum]) -> list[Optimum]:
    """Those that converged, the best first, and each once."""
    kept: list[Optimum] = []
    for each in sorted((each for each in optima if each.converged), key=lambda each: each.value):
        if not kept or each.value > kept[-1].value * (1 + SAME):
            kept.append(each)
    return kept


def _jumps(plan: Plan, lockdowns: int) -> list[tuple[int, int]]:
    """The largest changes of a lockdown across two intervals: the control, and the one between."""
    changes = abs(plan.levels[2:] - plan.levels[:-2])[:, :lockdowns]
    jumps: list[tuple[int, int]] = []
    while len(jumps) < MOST_JUMPS and changes.max(initial=0.0) > JUMP:
        at, control = divmod(int(changes.argmax()), lockdowns)
        jumps.append((control, at + 1))
        changes[max(at - 3, 0) : at + 4, control] = 0
    return jumps


def _moved(plan: Plan, control: int, at: int, by: int) -> Plan:
    levels, last = plan.levels.copy(), len(plan.levels) - 1
    window = np.arange(at - 3, at + 4)
    levels[window.clip(0, last), control] = plan.levels[(window - by).clip(0, last), control]
    return Plan(plan.days, levels)
