"""The chance that a few cases die out, from a branching process whose rates follow the orders.

Let q(t) be the chance that a case on day t leaves nobody infected on the last day T, so q(T) = 0.
In continuous time, with b(t) infections a day and infections that end at rate gamma,

    -dq/dt = gamma (1 - q) - b q (1 - q_new),

where q_new allows for a new case withdrawing at once. In discrete time a case is placed, infects a
Poisson number of people there, and then progresses. With fixed orders and T far off, both give the
least root of q = G(q), where G is the generating function of a case's offspring.
"""

import numpy as np
from scipy.integrate import solve_ivp

from abm.mappings import Epidemic
from abm.theory import compartments
from abm.theory.compartments import ACTIVE, KINDS, PLACES, SUSCEPTIBLE, WITHDRAWN
from abm.theory.declared import branching as declared
from planner.policy import Orders
from planner.trajectory import Floats, Trajectory


def extinction_chance(
    epidemic: Epidemic, path: Trajectory, discrete: bool, unknown: int = 1, known: int = 0
) -> float:
    """The chance that first cases leave none at the end of `path`, a mean field without any.

    A declared model draws its first cases' stages, so none of them is `known` beforehand.
    """
    if epidemic.system:
        return declared.extinction_chance(epidemic.system, path, unknown + known)
    stocks, chances = compartments.stocks(epidemic, path), np.zeros(2)
    retreat = _before_period if discrete else _before_days
    for step, (now, orders, first) in reversed(
        list(enumerate(compartments.steps_along(epidemic, path)))
    ):
        days = path["day"][step + 1] - path["day"][step]
        chances = retreat(now, np.array([first, stocks[step + 1]]), orders, days, chances)
    return float(np.clip(_of_new_case(epidemic, chances) ** unknown * chances[1] ** known, 0, 1))


def _of_new_case(epidemic: Epidemic, chances: Floats) -> float:
    """`chances` are those of an active case and of a withdrawn one."""
    at_once = epidemic.withdrawn_share
    return float((1 - at_once) * chances[0] + at_once * chances[1])


def _before_days(
    epidemic: Epidemic, stocks: Floats, orders: Orders, days: float, later: Floats
) -> Floats:
    infects = compartments.contacts_per_day(epidemic, orders) * stocks[:, SUSCEPTIBLE].mean()

    def change(_: float, chances: Floats) -> Floats:
        sparks = infects * chances[0] * (1 - _of_new_case(epidemic, chances))
        return (1 - chances) / epidemic.infectious_days - (sparks, 0.0)

    return np.asarray(solve_ivp(change, (0, days), later, rtol=1e-8, atol=1e-10).y[:, -1])


def _before_period(
    epidemic: Epidemic, stocks: Floats, orders: Orders, days: float, later: Floats
) -> Floats:
    placing, cases = compartments.placing(epidemic, orders), [ACTIVE, WITHDRAWN]
    placed = stocks[0] @ placing
    survives = compartments.progress(epidemic, placed, days)[:, cases] @ (1 - later)
    ends = (1 - survives).reshape(KINDS, PLACES)
    susceptible = placed.reshape(KINDS, PLACES)[SUSCEPTIBLE]
    offspring = susceptible * compartments.exposure_per_case(epidemic, placed, days)
    ends[ACTIVE] *= np.exp(-offspring * (1 - later[0]))
    return np.asarray(placing[cases] @ ends.ravel())
