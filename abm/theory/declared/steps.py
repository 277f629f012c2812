"""What holds through each step of a declared model's mean field, under its orders and measures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.declared.equations import fastest_per_day, substeps
from planner.declared.paths import by_groups, lockdowns
from planner.declared.system import System
from planner.trajectory import Floats, Trajectory, detail, share_kept_home


class Step(NamedTuple):
    days: float
    substeps: int
    """Enough for the disease's fastest rate."""
    hazard: Floats
    """[group, other]: the daily hazard from each unit of the other's infectiousness, as a share of
    the whole population. Who is locked down is taken to rotate infinitely often."""
    protected: float
    """The chance that a measure's dose protects someone susceptible, as the step begins."""
    doses: Floats
    """By group: the model's own, over the step."""


def steps_along(system: System, path: Trajectory) -> list[Step]:
    law, steps = system.law, path[:-1]
    kept = share_kept_home(steps)[:, None, None]
    present = 1 - law.effectiveness * (kept + (1 - kept) * lockdowns(system, steps))
    factors = 1 - detail(steps, "transmission_cut")
    meetings = np.einsum("t,tgk,kgh,thk->tgh", factors, present, law.meetings, present)
    protected, susceptible = detail(steps, "protected"), steps["susceptible"]
    chances = np.divide(protected, susceptible, out=np.zeros(steps.size), where=susceptible > 0)
    doses = np.diff(by_groups(system, path, "vaccinated"), axis=0)
    fastest = fastest_per_day(law._replace(meetings=factors.max(initial=1.0) * law.meetings))
    return [
        Step(days, substeps(fastest, days), meetings[row] / law.shares, chances[row], doses[row])
        for row, days in enumerate(np.diff(path["day"]))
    ]


def runge_kutta(change: Callable[[Floats], Floats], now: Floats, days: float) -> Floats:
    """One classical step."""
    first = change(now)
    second = change(now + days / 2 * first)
    third = change(now + days / 2 * second)
    fourth = change(now + days * third)
    return now + days / 6 * (first + 2 * (second + third) + fourth)
