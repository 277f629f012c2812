"""Parameters, law of motion and payoff of the lockdown model.

    dS/dt = -n,   dI/dt = n - gamma I,   n = beta (1 - theta L)^2 S I
    deaths = gamma (phi + kappa I) I

The planner minimises the integral of exp(-(r + nu) t) (locked-down share + vsl x deaths), where a
cure ends the problem at rate nu. Costs are in years of output per person.
"""

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from planner.compiled import as_numbers, equation, kernel, numbers_type
from planner.forecast.winding_down import wound_down
from planner.needs import DEATHS, ORDERS, PLANNER
from planner.policy import Orders
from planner.settings import NonNegative, Positive, Settings, Share, check_initial_shares
from planner.trajectory import (
    Activity,
    State,
    Trajectory,
    discounted_days,
    epidemic_metrics,
    share_kept_home,
)
from planner.units import YEAR_DAYS

LONGEST_DAYS = 20 * YEAR_DAYS


class Params(Settings):
    """The defaults are the paper's benchmark."""

    transmission_per_day: Annotated[float, Field(ge=0, le=20)] = 0.2
    """Infections that one case causes each day when everyone is susceptible (beta)."""
    infectious_days: Annotated[float, Field(ge=0.1)] = 18.0
    """Mean length of an infection (1/gamma)."""
    fatality: Share = 0.01
    """Share of infections that end in death when hospitals are empty (phi)."""
    fatality_slope: Share = 0.05
    """Rise in that share for each unit of the infected share (kappa)."""
    interest_per_year: Positive = 0.05
    """Discount rate (r)."""
    cure_per_year: NonNegative = 0.667
    """Arrival rate of a cure that ends the problem (nu)."""
    max_lockdown: Annotated[Share, PLANNER] = 0.7
    """Largest share that can be locked down."""
    effectiveness: Annotated[Share, ORDERS] = 0.5
    """Share of a locked-down person's meetings that stop (theta)."""
    value_of_life: Annotated[NonNegative, DEATHS] = 20.0
    """Cost of a death, in years of output per person."""
    antibody_test: bool = True
    """Whether the recovered are known, and so exempt from lockdown (tau)."""
    initial_susceptible: Share = 0.98
    """Susceptible share on day 0."""
    initial_infected: Share = 0.01
    """Infected share on day 0. Everyone else has recovered."""

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        check_initial_shares(self.initial_susceptible, self.initial_infected)
        if self.fatality + self.fatality_slope > 1:
            raise ValueError("fatality and fatality_slope add up to more than 1")
        return self


Numbers = numbers_type(Params)


@lru_cache(maxsize=32)
def numbers(p: Params) -> Params:
    return as_numbers(Numbers, p)


@equation
def new_infections(p: Params, susceptible: float, infected: float, lockdown: float) -> float:
    """Daily flow into infection. Lockdown thins both sides of a meeting, hence the square."""
    exposure = 1 - p.effectiveness * lockdown
    return p.transmission_per_day * exposure * exposure * susceptible * infected


@equation
def new_deaths(p: Params, infected: float) -> float:
    """Daily deaths. Crowded hospitals raise the fatality of each case."""
    return (p.fatality + p.fatality_slope * infected) * infected / p.infectious_days


@equation
def lockable(p: Params, susceptible: float, infected: float) -> float:
    """The share of people to whom a lockdown applies."""
    return susceptible + infected if p.antibody_test else 1.0


@equation
def discount_per_day(p: Params) -> float:
    return (p.interest_per_year + p.cure_per_year) / YEAR_DAYS


def start(p: Params) -> State:
    recovered = max(0.0, 1 - p.initial_susceptible - p.initial_infected)
    unknown = 0.0 if p.antibody_test else recovered
    return State(p.initial_susceptible, p.initial_infected, recovered, unknown_recovered=unknown)


def lockdown(p: Params, depth: float) -> Orders:
    return Orders(depth, depth, 0.0 if p.antibody_test else depth)


@equation
def fastest_per_day(p: Params) -> float:
    """The disease's time scale is the inverse of this rate."""
    return max(p.transmission_per_day, 1 / p.infectious_days)


@kernel
def integrate(
    p: Params, s: float, i: float, depth: float, days: float
) -> tuple[float, float, float, float, float]:
    """S, I and deaths after `days`, and the means of S and I on the way.

    The Runge-Kutta steps are short enough for the fastest rate.
    """
    gamma = 1 / p.infectious_days
    substeps = math.ceil(3 * days * fastest_per_day(p))
    h, died, total_s, total_i = days / substeps, 0.0, 0.0, 0.0
    for _ in range(substeps):
        n1 = new_infections(p, s, i, depth)
        i2 = i + h / 2 * (n1 - gamma * i)
        n2 = new_infections(p, s - h / 2 * n1, i2, depth)
        i3 = i + h / 2 * (n2 - gamma * i2)
        n3 = new_infections(p, s - h / 2 * n2, i3, depth)
        i4 = i + h * (n3 - gamma * i3)
        infections = h / 6 * (n1 + 2 * n2 + 2 * n3 + new_infections(p, s - h * n3, i4, depth))
        died += h / 6 * (new_deaths(p, i) + 4 * new_deaths(p, (i2 + i3) / 2) + new_deaths(p, i4))
        mean_i = (i + 2 * i2 + 2 * i3 + i4) / 6
        total_s += s - h / 6 * (n1 + n2 + n3)
        total_i += mean_i
        s, i = s - infections, i + infections - h * gamma * mean_i
    return s, i, died, total_s / substeps, total_i / substeps


@kernel
def _run_out(p: Params, s: float, i: float, depth: float) -> tuple[float, float, int]:
    """Discounted output and lives lost under a fixed lockdown, and the days to the end."""
    rate = discount_per_day(p)
    idle, lives, day = 0.0, 0.0, 0
    while day < LONGEST_DAYS and not is_over(p, s, i, depth):
        s, i, died, mean_s, mean_i = integrate(p, s, i, depth, 1.0)
        weight = math.exp(-rate * (day + 0.5))
        idle += weight * depth * lockable(p, mean_s, mean_i)
        lives += weight * died
        day += 1
    return (idle + math.exp(-rate * day) * depth * lockable(p, s, i) / rate) / YEAR_DAYS, lives, day


@equation
def is_over(p: Params, susceptible: float, infected: float, depth: float) -> bool:
    """Whether under one person in a million is infected, and that number cannot rise again."""
    falling = new_infections(p, susceptible, 1.0, depth) * p.infectious_days < 1
    return infected == 0 or (infected < 1e-6 and falling)


def days_left(p: Params, susceptible: float, infected: float) -> int:
    """How long an unmitigated epidemic lasts from this state."""
    _, _, days = _run_out(numbers(p), susceptible, infected, 0.0)
    return days


def whole_years(days: float) -> int:
    return min(LONGEST_DAYS, YEAR_DAYS * max(1, math.ceil(days / YEAR_DAYS)))


def horizon_days(p: Params) -> int:
    """Long enough for the epidemic to end, even if a lockdown makes it half as long again."""
    return whole_years(1.5 * days_left(p, p.initial_susceptible, p.initial_infected))


def advance(p: Params, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    depth = orders.home_unknown
    given = map(float, (state.susceptible, state.infected, depth, days))
    s, i, died, susceptible, infected = integrate(numbers(p), *given)
    dead = state.dead + died
    recovered = max(0.0, 1 - s - i - dead)
    exposed = susceptible + infected
    immune = max(0.0, 1 - exposed - (state.dead + dead) / 2)
    at_home = depth * exposed + (orders.home_recovered if p.antibody_test else depth) * immune
    return State(s, i, recovered, dead, 0.0, 0.0 if p.antibody_test else recovered), Activity(
        new_infections=state.susceptible - s,
        new_deaths=died,
        at_work=exposed + immune - at_home,
        at_home=at_home,
        infected_at_work=(1 - depth) * infected,
        infected_at_home=depth * infected,
    )


def score(p: Params, path: Trajectory) -> dict[str, float]:
    """Losses as a percentage of output, as a permanent equivalent.

    The objective has no end, so the losses include what follows the path: the mean field from its
    last state, as the orders wind down. Deaths and infections are counted on the path alone.
    """
    whole = wound_down(advance, p, path)
    steps, end = whole[:-1], whole[-1]
    # The paper never removes the dead: without an antibody test, it locks them down too.
    depth = steps["home_unknown"] + (1 - steps["home_unknown"]) * share_kept_home(steps)
    counted_dead = 0.0 if p.antibody_test else depth * steps["dead"]
    idle = steps["at_home"] + steps["isolated"] + counted_dead
    weights = discounted_days(whole, discount_per_day(p))
    later_output, later_lives, _ = _run_out(
        numbers(p), end["susceptible"], end["infected"], steps["home_unknown"][-1]
    )
    later = math.exp(-discount_per_day(p) * end["day"])
    output = float(weights @ idle) / YEAR_DAYS + later * later_output
    lives = float(weights @ (steps["new_deaths"] / np.diff(whole["day"]))) + later * later_lives
    return epidemic_metrics(path) | {
        "welfare_loss_pct": 100 * p.interest_per_year * (output + p.value_of_life * lives),
        "output_loss_pct": 100 * p.interest_per_year * output,
        "peak_share_pct": 100 * float(idle[: len(path) - 1].max()),
    }
