"""The timing of transmission that a table of stages implies, and the growth that follows."""

import math
from typing import NamedTuple

import numpy as np

from abm.disease.histories import MOMENT_AXIS, Route, evenly, histories
from abm.disease.stages import StageTable
from planner.trajectory import Floats

MOMENTS, GROWTH_BINS = 8, 4096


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


def _growth(r0: float, days: Floats, weights: Floats) -> float | None:
    """The root of the Euler-Lotka equation, R0 E[exp(-r T)] = 1."""
    from scipy.optimize import brentq
    from scipy.special import logsumexp

    bins = (GROWTH_BINS * np.sqrt(days / max(days.max(), 1e-300))).astype(np.int64)
    totals, weights = np.bincount(bins, weights * days), np.bincount(bins, weights)
    days, weights = totals[weights > 0] / weights[weights > 0], weights[weights > 0] / weights.sum()

    def excess(rate: float) -> float:
        return float(math.log(r0) + logsumexp(-rate * days, b=weights))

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


def course_of(table: StageTable, r0: float) -> Course:
    days, weights = generation_times(table)
    if not weights.any():
        return Course(r0, None, None, None)
    growth = _growth(r0, days, weights) if r0 > 0 else None
    return Course(r0, float(np.average(days, weights=weights)), _before_onset_pct(table), growth)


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
