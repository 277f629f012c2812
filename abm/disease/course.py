"""The timing of transmission that a table of stages implies, and the growth that follows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.disease.histories import MOMENT_AXIS, Route, evenly, histories, mean_exposure
from abm.disease.stages import StageTable
from planner.declared.system import leading_eigenvalue
from planner.trajectory import Floats

MOMENTS, BINS = 8, 4096
NEARBY = 1e-6


class Course(NamedTuple):
    """Among well-mixed, susceptible people, with no measure but the model's own isolation."""

    r0: float
    generation_days: float | None
    """The mean time from one infection to those that it causes."""
    before_onset_pct: float | None
    """Of what cases with symptoms transmit, the share before those symptoms."""
    growth_per_day: float | None


def generation_times(table: StageTable) -> tuple[Floats, Floats]:
    """Times of transmission, and their weights."""
    progress = (np.arange(MOMENTS)[:, None] + evenly(MOMENT_AXIS)) / MOMENTS
    days, weights = [np.empty(0)], [np.empty(0)]
    for route in histories(table):
        for spell in route.spells:
            counted = spell.counted(until_recovery=False)
            days.append(spell.day_at(progress * counted).ravel())
            weights.append(np.tile(route.chance * spell.total * counted, MOMENTS))
    return np.concatenate(days), np.concatenate(weights)


def _binned(days: Floats, weights: Floats) -> tuple[Floats, Floats]:
    bins = (BINS * np.sqrt(days / max(days.max(initial=0), 1e-300))).astype(np.int64)
    totals, sums = (
        np.bincount(bins, each).astype(np.float64) for each in (weights * days, weights)
    )
    return totals[sums > 0] / sums[sums > 0], sums[sums > 0]


def log_discount(table: StageTable, mixing: Floats | None) -> Callable[[float], float]:
    """At a rate r, log E[exp(-r T)] for the generation time T.

    Where groups that meet by `mixing` take different routes, it is the change in the log of the
    next-generation matrix's leading eigenvalue.
    """
    from scipy.special import logsumexp

    tables, matrix = [table], np.ones((1, 1))
    if mixing is not None and table.differs_by_group:
        tables, matrix = [table.of_group(group) for group in range(len(mixing))], mixing
    times = [_binned(*generation_times(each)) for each in tables]

    def log_eigenvalue(rate: float) -> float:
        logs = np.array([logsumexp(-rate * d, b=w) if w.size else -math.inf for d, w in times])
        scaled = np.exp(logs - logs.max())[:, None] * matrix
        return float(logs.max() + math.log(max(leading_eigenvalue(scaled), 1e-300)))

    undiscounted = log_eigenvalue(0.0)
    return lambda rate: log_eigenvalue(rate) - undiscounted


def _growth(r0: float, discount: Callable[[float], float]) -> float | None:
    """The root of the Euler-Lotka equation, R0 E[exp(-r T)] = 1."""
    from scipy.optimize import brentq

    def excess(rate: float) -> float:
        return math.log(r0) + discount(rate)

    return float(brentq(excess, -100, 100, xtol=1e-7)) if excess(-100) > 0 > excess(100) else None


def _falls_ill(table: StageTable, route: Route) -> Floats:
    return np.asarray(table.onset_is_certain | (route.onset <= route.ends + 1e-9), float)


def _before_onset_pct(table: StageTable) -> float | None:
    before = total = 0.0
    for route in histories(table):
        for spell in route.spells if route.symptomatic else ():
            counted = spell.counted(until_recovery=False)
            early = np.minimum(counted, spell.share_before(route.onset))
            of_the_ill = route.chance * spell.total * _falls_ill(table, route)
            before += float(of_the_ill @ early)
            total += float(of_the_ill @ counted)
    return 100 * before / total if total else None


def course_of(table: StageTable, r0: float, mixing: Floats | None = None) -> Course:
    if mean_exposure(table) == 0:
        return Course(r0, None, None, None)
    discount = log_discount(table, mixing)
    generation_days = (discount(-NEARBY) - discount(NEARBY)) / (2 * NEARBY)
    growth = _growth(r0, discount) if r0 > 0 else None
    return Course(r0, generation_days, _before_onset_pct(table), growth)


def periodic_course(r0: float, active_days: float, period_days: float, symptoms: bool) -> Course:
    """In discrete time, where a case is active for a geometric number of periods."""
    leaves = min(1.0, period_days / active_days)
    factor = 1 - leaves + r0 * leaves
    growth = math.log(factor) / period_days if r0 > 0 else None
    return Course(r0, period_days / leaves, 100.0 if symptoms else None, growth)


def r0_without_withdrawal(table: StageTable, r0: float) -> float:
    """What R0 would be if the model's own isolation never happened."""
    whole, counted = (
        sum(
            route.chance * float(route.exposure(until_recovery).mean())
            for route in histories(table)
        )
        for until_recovery in (True, False)
    )
    return r0 * whole / counted if counted else 0.0


def never_ill_share(table: StageTable) -> float:
    """Of the cases that are not asymptomatic, those whose infection ends before their onset."""
    routes = [route for route in histories(table) if route.symptomatic]
    shares = [1 - _falls_ill(table, route).mean() for route in routes]
    return float(np.average(shares, weights=[r.chance for r in routes])) if routes else 0.0
