"""One week as the solver sees it: four stocks, three controls, a cost and its derivatives."""

import math

from planner.compiled import equation
from planner.models.testing.economy import (
    AT_HOME,
    AT_WORK,
    SUBSISTENCE,
    Economy,
    bill,
    infection_chance,
    output,
    payoff,
    power,
    step,
    utility,
)
from planner.policy import Orders
from planner.trajectory import State

Stocks = tuple[float, float, float, float]
"""Susceptible, unknown infected, known infected and unknown recovered. They fix the others."""
SUSCEPTIBLE, UNKNOWN, KNOWN, UNKNOWN_RECOVERED = 0, 1, 2, 3
Controls = tuple[float, float, float]
"""The shares at home of the unknown and of the known recovered, and of signals acted on."""

NEARLY_EMPTY = 1e-4
"""Infections have a kink where a place empties. Gradients imagine it topped up to this share."""


@equation
def orders_of(e: Economy, controls: Controls) -> Orders:
    home, home_recovered, acted = controls
    return Orders(home, home, home_recovered, e.can_test * acted, e.can_isolate * acted, 0.0)


@equation
def usual_controls(e: Economy) -> Controls:
    """What is done without a pandemic, which is best once no unknown case is left."""
    return e.usual_shares[AT_HOME], e.usual_shares[AT_HOME], 0.0


@equation
def known_recovered(e: Economy, stocks: Stocks) -> float:
    s, u, k, q = stocks
    return (1 - e.fatality) * (1 - s - u - k) - q


@equation
def move(e: Economy, stocks: Stocks, controls: Controls) -> tuple[Stocks, float]:
    """Next week's stocks and this week's cost."""
    s, u, k, q = stocks
    removed = 1 - s - u - k
    state = State(s, u + k, (1 - e.fatality) * removed, e.fatality * removed, k, q)
    after, week = step(e, state, orders_of(e, controls))
    unknown = after.infected - after.known_infected
    following = (after.susceptible, unknown, after.known_infected, after.unknown_recovered)
    return following, -payoff(e, k, week)


@equation
def final_cost(e: Economy, stocks: Stocks) -> tuple[float, float]:
    """The cost of the dead from the horizon on, and its slope in the removed share."""
    alive = 1 - e.fatality * (1 - stocks[SUSCEPTIBLE] - stocks[UNKNOWN] - stocks[KNOWN])
    weeks = 1 / (1 - e.discount)
    return -weeks * utility(alive), weeks * e.fatality / max(alive, SUBSISTENCE)


@equation
def hamiltonian_gradient(
    e: Economy, stocks: Stocks, controls: Controls, costate: Stocks
) -> tuple[tuple[float, ...], Stocks]:
    """The gradient of cost + costate . next stocks in (stocks, controls), and those next stocks.

    The costate is the marginal cost of each of next week's stocks. This is `move` differentiated
    in reverse. `by_x` is the derivative with respect to x.
    """
    susceptible, unknown, known, hidden = stocks
    home, home_recovered, acted = controls
    found = e.can_test * e.signal_if_infected
    withdrawn = (e.can_test or e.can_isolate) * e.signal_if_infected
    idled = e.can_isolate * e.signal_if_susceptible
    free = 1 - idled * acted
    s, u, q = free * susceptible, (1 - withdrawn * acted) * unknown, free * hidden
    r, pool, lost = known_recovered(e, stocks), s + u + q, 1 - e.sick_productivity
    signalled = e.can_test * e.signal_if_susceptible * (susceptible + hidden) + found * unknown

    shares, shares_recovered = (1 - home, home), (1 - home_recovered, home_recovered)
    present = (
        shares[AT_WORK] * pool + shares_recovered[AT_WORK] * r,
        home * pool + home_recovered * r,
    )
    labour = (present[AT_WORK] - lost * shares[AT_WORK] * u, present[AT_HOME] - lost * home * u)
    made = output(e, labour[AT_WORK], labour[AT_HOME])
    by_spending = 1 / max(made - bill(e, acted * signalled), SUBSISTENCE)
    by_tests = by_spending * e.test_cost * power(acted * signalled, e.test_cost_curvature)

    infection_cost = costate[UNKNOWN] - costate[SUSCEPTIBLE]
    new = by_s = by_u = by_q = by_r = by_home = by_home_recovered = 0.0
    for place in range(2):
        share, sign = shares[place], 2 * place - 1
        scarcity = max(made, 1e-12) / max(labour[place], 1e-12)
        by_labour = -by_spending * e.weights[place] * power(scarcity, 1 / e.elasticity)
        padding = max(NEARLY_EMPTY - present[place], 0.0)
        density = (share + padding / max(pool, 1e-14)) / (present[place] + padding)
        exposure = e.transmission[place] * density * u
        chance = infection_chance(e, exposure)
        rise = math.exp(-exposure) if e.separate_meetings else 1.0 * (exposure < 1)
        crowding = infection_cost * s * density * rise
        # What one more person here costs, if immune, susceptible or infected.
        immune = by_labour - crowding * exposure
        at_risk = immune + infection_cost * chance
        infected = immune - lost * by_labour + crowding * e.transmission[place]
        new += share * s * chance
        by_s += share * at_risk
        by_u += share * infected
        by_q += share * immune
        by_r += shares_recovered[place] * immune
        by_home += sign * (s * at_risk + u * infected + q * immune)
        by_home_recovered += sign * r * immune

    undiagnosed = (1 - found * acted) * unknown
    stays_unknown = (1 - e.removal) * (1 - e.symptoms)
    unnoticed = 0.0 if e.antibody_test else (1 - e.fatality) * e.removal
    by_undiagnosed = stays_unknown * (costate[UNKNOWN] - costate[KNOWN])
    by_undiagnosed += unnoticed * costate[UNKNOWN_RECOVERED]
    by_removed = (1 - e.fatality) * by_r
    by_dying = e.death_cost * e.removal * e.fatality
    by_infected = by_dying + (1 - e.removal) * costate[KNOWN] - by_removed
    by_uninfected = by_tests * acted * e.can_test * e.signal_if_susceptible
    gradient = (
        costate[SUSCEPTIBLE] + free * by_s + by_uninfected - by_removed,
        by_infected
        + (1 - withdrawn * acted) * by_u
        + (1 - found * acted) * by_undiagnosed
        + by_tests * acted * found,
        by_infected + e.treatment_cost,
        costate[UNKNOWN_RECOVERED] + free * by_q + by_uninfected - by_r,
        by_home,
        by_home_recovered,
        by_tests * signalled
        - idled * (susceptible * by_s + hidden * by_q)
        - unknown * (withdrawn * by_u + found * by_undiagnosed),
    )
    return gradient, (
        susceptible - new,
        stays_unknown * undiagnosed + new,
        (1 - e.removal) * (unknown + known) - stays_unknown * undiagnosed,
        hidden + unnoticed * undiagnosed,
    )
