"""The linear noise approximation: how far N mixed people stray from the mean field by chance.

The shares are x(t) + z(t) / sqrt(N), where x is the mean field and z is Gaussian with covariance C.
In continuous time, with events of rate r_k(x) that change the counts by v_k,

    dC/dt = J C + C J' + sum_k r_k v_k v_k',   J = sum_k v_k (grad r_k)'.

In a stage of discrete time, where each person in compartment k moves by the chances p_k(x),

    C -> J C J' + sum_k x_k (diag(p_k) - p_k p_k'),   J = the Jacobian of sum_k x_k p_k(x).

Orders must go by date: a feedback rule would add terms to J, as would a fixed number of doses. In
continuous time, assignment is taken to rotate infinitely often.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime

from abm.mappings import Epidemic
from abm.theory import compartments
from abm.theory.compartments import ACTIVE, KINDS, WITHDRAWN
from abm.theory.declared import noise as declared
from planner.policy import Orders
from planner.trajectory import Floats, Trajectory
from planner.units import WEEK_DAYS

CHANGES = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 0], [0, 0, -1], [-1, 0, 0], [1, 0, 0]])
"""In the susceptible, active and withdrawn: two kinds of infection, their ends, a dose, waning."""
CASES = slice(ACTIVE, WITHDRAWN + 1)


def infected_spread(epidemic: Epidemic, path: Trajectory, discrete: bool) -> Floats:
    """The standard deviation of the infected share along a mean-field `path`, times sqrt(N)."""
    if epidemic.system:
        return declared.infected_spread(epidemic.system, path)
    size = KINDS if discrete else CHANGES.shape[1]
    at_once = epidemic.withdrawn_share
    covariance = np.zeros((size, size))
    split = path["infected"][0] * at_once * (1 - at_once)
    covariance[CASES, CASES] = [[split, -split], [-split, split]]
    variances, advance = [0.0], _over_period if discrete else _over_days
    steps = compartments.steps_along(epidemic, path)
    for (now, orders, state), days in zip(steps, np.diff(path["day"]), strict=True):
        covariance = advance(now, state[:size], covariance, orders, days)
        variances.append(covariance[CASES, CASES].sum())
    return np.sqrt(np.maximum(variances, 0.0))


def _over_days(
    epidemic: Epidemic, state: Floats, covariance: Floats, orders: Orders, days: float
) -> Floats:
    contacts = compartments.contacts_per_day(epidemic, orders)
    at_once, ends = epidemic.withdrawn_share, 1 / epidemic.infectious_days
    infects = contacts * np.array([1 - at_once, at_once])
    doses, wanes = orders.vaccination_per_week / WEEK_DAYS, epidemic.waning_per_day
    linear = np.array([[0, ends, 0], [0, 0, ends], [doses, 0, 0], [-wanes] * 3])

    def change(_: float, now: Floats) -> Floats:
        susceptible, active = now[:2]
        rates = np.append(infects * susceptible * active, linear @ now[:3])
        rates[-1] += wanes
        gradients = np.vstack([np.outer(infects, (active, susceptible, 0)), linear])
        drift = CHANGES.T @ gradients @ now[3:].reshape(3, 3)
        return np.append(rates @ CHANGES, drift + drift.T + CHANGES.T * rates @ CHANGES)

    start = np.append(state, covariance)
    solution = solve_ivp(change, (0, days), start, first_step=days, rtol=1e-6, atol=1e-14)
    return np.reshape(solution.y[3:, -1], (3, 3))


def _over_period(
    epidemic: Epidemic, state: Floats, covariance: Floats, orders: Orders, days: float
) -> Floats:
    placing = compartments.placing(epidemic, orders)
    covariance = placing.T @ covariance @ placing + _multinomial(state, placing)
    placed = state @ placing
    jacobian = approx_fprime(placed, lambda x: x @ compartments.progress(epidemic, x, days))
    drawn = _multinomial(placed, compartments.progress(epidemic, placed, days))
    return np.asarray(jacobian @ covariance @ jacobian.T + drawn)


def _multinomial(shares: Floats, chances: Floats) -> Floats:
    return np.diag(shares @ chances) - chances.T * shares @ chances
