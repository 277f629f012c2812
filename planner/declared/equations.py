"""The law of motion of a declared model. The mean field and the planner both call `change`.

With groups g and h, settings k, stages s and a lockdown L, in shares of the whole population:

    hazard_g = sum_kh (1 - theta_k L_gk) B_kgh (1 - theta_k L_hk) sum_s b_s I_hs / N_h
    load     = sum_gs c_gs I_gs

A stage ends at a constant rate. Each chance of death is multiplied by 1 + kappa x load, up to 1,
and the stage's other chances fall in proportion. Doses go at random within a group, whatever
people's state, so they reach the susceptible at the share Z_g / N_g, where Z is who would be
susceptible without a dose of their own. The second layer of the stocks follows those people, and is
left out where there are no doses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from planner.compiled import equation, kernel
from planner.strata.groups import (
    DEAD,
    FIRST_STAGE,
    INFECTIONS,
    RECOVERED,
    SUSCEPTIBLE,
    VACCINATED,
)
from planner.trajectory import Floats

STEPS_PER_TIME_SCALE = 4


class Law(NamedTuple):
    """Stages come in an order in which none leads to an earlier one."""

    shares: Floats
    """N, by group."""
    meetings: Floats
    """B[setting, group, other]: one person's daily infectious contacts with the other group."""
    effectiveness: Floats
    """Theta, by setting."""
    exit_per_day: Floats
    infectiousness: Floats
    """By stage, and 0 where it is withdrawn."""
    load: Floats
    first: Floats
    dies: Floats
    recovers: Floats
    """These four are [group, stage]."""
    then: Floats
    """[group, stage, following stage]. With `dies` and `recovers`, it sums to 1."""
    fatality_rise: float
    waning_per_day: float
    efficacy: float


@equation
def hospital_load(law: Law, stocks: Any) -> Any:
    total = 0.0
    for group in range(law.shares.size):
        for stage in range(law.exit_per_day.size):
            total = total + law.load[group, stage] * stocks[group, FIRST_STAGE + stage]
    return total


@equation
def hazards(law: Law, stocks: Any, lockdown: Any, out: Any) -> None:
    """Write each group's daily hazard of infection into `out`."""
    groups = law.shares.size
    for group in range(groups):
        out[group] = 0.0
    for other in range(groups):
        infectious = 0.0
        for stage in range(law.exit_per_day.size):
            weight = law.infectiousness[stage] / law.shares[other]
            infectious = infectious + weight * stocks[other, FIRST_STAGE + stage]
        for setting in range(law.effectiveness.size):
            theta = law.effectiveness[setting]
            present = (1 - theta * lockdown[other, setting]) * infectious
            for group in range(groups):
                met = law.meetings[setting, group, other] * present
                out[group] = out[group] + (1 - theta * lockdown[group, setting]) * met


@equation
def further_deaths(law: Law, group: int, stage: int, load: Any) -> Any:
    """Of those who would outlive a stage with empty hospitals, the share who die instead."""
    dies = law.dies[group, stage]
    if dies * law.fatality_rise == 0 or dies >= 1:
        return 0.0 * load
    wanted = dies * law.fatality_rise / (1 - dies) * load
    # The lesser of that and 1, in a form that symbols can take too.
    return (wanted + 1 - abs(wanted - 1)) / 2


@equation
def change(law: Law, layers: Any, lockdown: Any, doses: Any, hazard: Any, out: Any) -> None:
    """Write the daily change of `layers[layer, group, column]` into `out`.

    `lockdown` is [group, setting], and `hazard` is working space. Any array may hold symbols.
    """
    hazards(law, layers[0], lockdown, hazard)
    load, stages = hospital_load(law, layers[0]), law.exit_per_day.size
    for layer in range(layers.shape[0]):
        for group in range(law.shares.size):
            now, rate = layers[layer, group], out[layer, group]
            infections = hazard[group] * now[SUSCEPTIBLE]
            waned = law.waning_per_day * now[RECOVERED]
            rate[SUSCEPTIBLE], rate[RECOVERED] = waned - infections, -waned
            rate[DEAD], rate[VACCINATED], rate[INFECTIONS] = 0.0, 0.0, infections
            for stage in range(stages):
                rate[FIRST_STAGE + stage] = law.first[group, stage] * infections
            for stage in range(stages):
                leaving = law.exit_per_day[stage] * now[FIRST_STAGE + stage]
                dies = law.dies[group, stage]
                further = further_deaths(law, group, stage, load) * leaving
                rate[FIRST_STAGE + stage] -= leaving
                rate[DEAD] += dies * leaving + (1 - dies) * further
                spared = leaving - further
                rate[RECOVERED] += law.recovers[group, stage] * spared
                for following in range(stage + 1, stages):
                    rate[FIRST_STAGE + following] += law.then[group, stage, following] * spared
    for group in range(law.shares.size if layers.shape[0] > 1 else 0):
        reached = doses[group] / law.shares[group] * layers[1, group, SUSCEPTIBLE]
        out[0, group, SUSCEPTIBLE] -= law.efficacy * reached
        out[0, group, RECOVERED] += law.efficacy * reached
        out[0, group, VACCINATED] = doses[group]


def further_slopes(law: Law) -> Floats:
    """[group, stage]: `further_deaths` for each unit of load, until it reaches 1."""
    others = np.where(law.dies < 1, 1 - law.dies, np.inf)
    return np.asarray(law.fatality_rise * law.dies / others)


def fastest_per_day(law: Law) -> float:
    """The disease's time scale is the inverse of this rate."""
    infecting = law.meetings.sum(axis=(0, 2)).max() * law.infectiousness.max()
    return float(max(infecting, law.exit_per_day.max(), law.waning_per_day))


def substeps(fastest: float, days: float) -> int:
    return math.ceil(STEPS_PER_TIME_SCALE * days * fastest)


@kernel
def integrate(
    law: Law, layers: Floats, lockdown: Floats, doses: Floats, days: float, steps: int
) -> tuple[Floats, Floats]:
    """The layers after `days`, in so many Runge-Kutta steps, and their mean on the way."""
    hazard, rate = np.empty(law.shares.size), np.empty_like(layers)
    now, point, following = layers.copy(), layers.copy(), layers.copy()
    mean, h = np.zeros_like(layers), days / steps
    for _ in range(steps):
        for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            change(law, point, lockdown, doses, hazard, rate)
            for index in np.ndindex(layers.shape):
                mean[index] += weight / steps * point[index]
                following[index] += weight * h * rate[index]
                point[index] = now[index] + ahead * h * rate[index]
        for index in np.ndindex(layers.shape):
            now[index] = point[index] = following[index]
    return now, mean
