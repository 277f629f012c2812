"""The extensions that the paper quantifies: full suppression, and other returns to matching.

With returns to scale alpha between 1 and 2, infections are beta S I / (1 - D)^(2 - alpha). The
paper takes the dead to be D = d (1 - S), where d is `dead_per_case`. Its printed figure puts the
weekly death rate in place of d; the share of cases that die is the consistent choice.
"""

import math

from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from planner.models.timing.economy import Params, exit_per_week
from planner.settings import InputError
from planner.trajectory import Floats


def suppression_weeks(p: Params, population: float) -> float:
    """How long full suppression takes, if the reproduction number stays at `p.r0`.

    Parameters
    ----------
    p : Params
        The timing model's parameters.
    population : float
        The number of people.

    Returns
    -------
    float
        Weeks until under one person is infected.

    Examples
    --------
    >>> from planner.timing import Params
    >>> from planner.timing.extensions import suppression_weeks
    >>> round(suppression_weeks(Params(r0=0.5), population=66e6))
    45
    """
    if not 1 <= population < math.inf:
        raise InputError(f"population is {population:g}; it must be a number of people, 1 or more")
    if p.initial_infected * population < 1:
        return 0.0
    gamma = exit_per_week(p)

    def motion(week: float, logs: Floats) -> tuple[float, float]:
        return -gamma * p.r0 * math.exp(logs[1]), gamma * (p.r0 * math.exp(logs[0]) - 1)

    def last_case(week: float, logs: Floats) -> float:
        return float(logs[1]) + math.log(population)

    vars(last_case).update(terminal=True, direction=-1)
    seed = (math.log1p(-p.initial_infected), math.log(p.initial_infected))
    run = solve_ivp(motion, (0, math.inf), seed, "LSODA", events=last_case, rtol=1e-10, atol=1e-13)
    return float(run.t[-1])


def _crowding(returns: float, dead_per_case: float, susceptible: float) -> float:
    """(1 - D)^(2 - alpha)."""
    if not (1 <= returns <= 2 and 0 <= dead_per_case < 1):
        raise InputError(
            f"returns is {returns:g} and dead_per_case is {dead_per_case:g}; "
            "the first must lie between 1 and 2, and the second be a share below 1"
        )
    return float((1 - dead_per_case * (1 - susceptible)) ** (2 - returns))


def matching_threshold(r0: float, returns: float, dead_per_case: float) -> float:
    """The herd immunity threshold under other returns to matching.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    returns : float
        Returns to scale in matching (alpha), from 1 (constant) to 2 (the usual model).
    dead_per_case : float
        The share of cases that die (d).

    Returns
    -------
    float
        The susceptible share s that solves R0 s = (1 - D)^(2 - alpha).

    Examples
    --------
    >>> from planner.timing.extensions import matching_threshold
    >>> round(matching_threshold(2.5, returns=1, dead_per_case=0.01), 3)
    0.398
    """

    def excess(s: float) -> float:
        return r0 * s - _crowding(returns, dead_per_case, s)

    return float(brentq(excess, 0, 1)) if excess(1.0) > 0 else 1.0


def matching_prevalence(
    r0: float, returns: float, dead_per_case: float, susceptible: float
) -> float:
    """The phase curve of an unmitigated epidemic, under other returns to matching.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    returns : float
        Returns to scale in matching (alpha), from 1 (constant) to 2 (the usual model).
    dead_per_case : float
        The share of cases that die (d).
    susceptible : float
        The susceptible share that the epidemic has come down to.

    Returns
    -------
    float
        The infected share at that moment.

    Examples
    --------
    >>> from planner.timing.extensions import matching_prevalence
    >>> round(matching_prevalence(2.5, returns=2, dead_per_case=0.01, susceptible=0.4), 2)
    0.23
    """
    removed = quad(lambda s: _crowding(returns, dead_per_case, s) / (r0 * s), susceptible, 1)[0]
    return 1 - susceptible - float(removed)
