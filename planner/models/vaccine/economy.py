"""Parameters, law of motion and payoff of the vaccine model. Rates are weekly.

    dS/dt = -n - m S + gamma (1 - S - I),   dI/dt = n - kappa I,   n = R0 kappa phi^2 S I
    D = chi zeta I,   consumption = phi (1 - zeta I) - (c/w) m (S + (1 - zeta) I)
    U = ln((consumption - floor) / (1 - floor)) - M0 (kA min(D, H) + kE max(D - H, 0))

The planner sets employment phi and, once a vaccine has come, the rate m, to maximise the integral
of exp(-rho t) U. Without an epidemic U is zero.
"""

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from planner.compiled import equation, numbers_type
from planner.policy import Orders
from planner.settings import NonNegative, Positive, Settings, Share, check_initial_shares
from planner.trajectory import (
    Activity,
    Floats,
    State,
    Trajectory,
    detail,
    discounted_days,
    epidemic_metrics,
    saving,
    step_means,
)
from planner.units import WEEK_DAYS

HORIZON_WEEKS = 150
LEAST_SURPLUS = 1e-3
"""Below this share of its usual surplus over subsistence, utility follows its tangent."""


class Params(Settings):
    """The defaults are the paper's baseline."""

    r0: Annotated[float, Field(ge=0, le=50)] = 2.8
    """Infections that one case causes when everyone is susceptible and at work (R0)."""
    infectious_days: Annotated[float, Field(ge=0.5)] = 21.0
    """Mean length of an infection (7/kappa)."""
    diagnosed_share: Annotated[float, Field(ge=0, lt=1)] = 0.1
    """Share of infections that are diagnosed at once, and isolated (zeta)."""
    waning_per_week: Annotated[float, Field(ge=0, le=10)] = 0.00025
    """Rate at which immunity is lost, and at which newcomers replace the dead (gamma)."""
    discount_per_week: Annotated[float, Field(ge=1e-6)] = 0.000233
    """Discount rate (rho)."""
    deaths_per_diagnosed_week: NonNegative = 0.05
    """Death rate of a diagnosed case (chi)."""
    death_capacity_per_week: NonNegative = 0.000427
    """Hospital capacity, as the share of the population that dies each week when it is full (H)."""
    death_cost: NonNegative = 3797.0
    """Utility cost of a death (M0)."""
    weight_below_capacity: NonNegative = 0.0
    """Weight of deaths within hospital capacity (kA)."""
    weight_above_capacity: NonNegative = 1.0
    """Weight of deaths beyond hospital capacity (kE)."""
    subsistence_share: Annotated[float, Field(ge=0, lt=1)] = 0.4
    """Least consumption, as a share of full output (floor)."""
    vaccination_per_week: Annotated[float, Field(ge=0, le=100)] = 0.05
    """Highest rate of vaccination (mu)."""
    vaccination_cost: NonNegative = 0.0
    """Dollars for each dose (c). If positive, the planner also chooses the rate of vaccination."""
    vaccine_arrival_per_week: NonNegative = 0.02
    """Rate at which the planner expects a vaccine to arrive (eta)."""
    vaccine_week: NonNegative = 50.0
    """When the vaccine really comes. The planner does not know this."""
    random_arrival: bool = False
    """Whether each replicate draws its own arrival date, at the rate that the planner expects."""
    output_per_week: Positive = 1173.0
    """Dollars that one person at work produces (w)."""
    population: Positive = 328e6
    """Number of people (N). It only scales the dollar value of a vaccine."""
    initial_susceptible: Share = 0.99
    """Susceptible share on day 0."""
    initial_infected: Share = 0.01
    """Infected share on day 0. Everyone else is immune."""

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        check_initial_shares(self.initial_susceptible, self.initial_infected)
        if self.deaths_per_diagnosed_week > recovery_per_week(self) * (1 + 1e-12):
            raise ValueError(
                f"deaths_per_diagnosed_week ({self.deaths_per_diagnosed_week:g}) gives a diagnosed "
                f"case a chance of death above 1; with infectious_days of {self.infectious_days:g} "
                f"it can be at most {recovery_per_week(self):g}"
            )
        return self


Numbers = numbers_type(Params)


@equation
def recovery_per_week(p: Params) -> float:
    return WEEK_DAYS / p.infectious_days


@equation
def new_infections(p: Params, susceptible: float, infected: float, employment: float) -> float:
    """Weekly flow into infection. Both sides of a meeting must be at work, hence the square."""
    return p.r0 * recovery_per_week(p) * employment * employment * susceptible * infected


@equation
def susceptible_change(p: Params, s: float, i: float, employment: float, rate: float) -> float:
    """Weekly change in the susceptible share, when people are vaccinated at `rate`."""
    return p.waning_per_week * max(1 - s - i, 0.0) - rate * s - new_infections(p, s, i, employment)


@equation
def infected_growth(p: Params, susceptible: float, employment: float) -> float:
    """Weekly change in the logarithm of the infected share."""
    return new_infections(p, susceptible, 1.0, employment) - recovery_per_week(p)


@equation
def new_deaths(p: Params, infected: float) -> float:
    """Weekly deaths."""
    return p.deaths_per_diagnosed_week * p.diagnosed_share * infected


@equation
def death_loss(p: Params, infected: float) -> float:
    """Weekly utility cost of deaths, which has a kink at hospital capacity."""
    deaths = new_deaths(p, infected)
    within = np.minimum(deaths, p.death_capacity_per_week)
    weighted = p.weight_below_capacity * within + p.weight_above_capacity * (deaths - within)
    return p.death_cost * weighted


@equation
def vaccine_candidates(p: Params, susceptible: float, infected: float) -> float:
    """Those who get doses. The undiagnosed look susceptible, so doses are wasted on them."""
    return susceptible + (1 - p.diagnosed_share) * infected


@equation
def utility(p: Params, consumption: float) -> float:
    """Weekly utility. The tangent keeps it finite at and below subsistence."""
    surplus = (consumption - p.subsistence_share) / (1 - p.subsistence_share)
    return np.log(np.maximum(surplus, LEAST_SURPLUS)) + np.minimum(surplus / LEAST_SURPLUS - 1, 0.0)


def start(p: Params) -> State:
    s, i = p.initial_susceptible, p.initial_infected
    return State(s, i, max(0.0, 1 - s - i), known_infected=p.diagnosed_share * i)


def lockdown(p: Params, depth: float) -> Orders:
    return Orders(depth, depth, depth, vaccination_per_week=p.vaccination_per_week)


def max_lockdown(p: Params) -> float:
    """The depth that leaves a twentieth of the surplus over subsistence when nobody is ill."""
    return 0.95 * (1 - p.subsistence_share)


def vaccine_day(p: Params, uniform_draw: float | None) -> float:
    if uniform_draw is None or not p.random_arrival:
        return WEEK_DAYS * p.vaccine_week
    if p.vaccine_arrival_per_week == 0 or uniform_draw >= 1:
        return math.inf
    return -WEEK_DAYS * math.log1p(-uniform_draw) / p.vaccine_arrival_per_week


def advance(p: Params, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    """Fourth-order Runge-Kutta steps of at most a day, short enough for the fastest rate."""
    employment, rate = 1 - orders.home_unknown, orders.vaccination_per_week
    kappa, weeks = recovery_per_week(p), days / WEEK_DAYS

    def change(now: Floats) -> Floats:
        s, i, dead, *_ = now.tolist()
        return np.array(
            [
                susceptible_change(p, s, i, employment, rate),
                i * infected_growth(p, s, employment),
                new_deaths(p, i) - p.waning_per_week * dead,
                *(s, i, dead, new_infections(p, s, i, employment)),
            ]
        )

    fastest = max(p.r0, 1) * kappa + rate + p.waning_per_week
    substeps = math.ceil(max(days, 3 * weeks * fastest))
    h = weeks / substeps
    # The three stocks, their integrals over time, and the total of infections.
    now = np.array([state.susceptible, state.infected, state.dead, 0, 0, 0, 0], dtype=float)
    for _ in range(substeps):
        k1 = change(now)
        k2 = change(now + h / 2 * k1)
        k3 = change(now + h / 2 * k2)
        now += h / 6 * (k1 + 2 * (k2 + k3) + change(now + h * k3))

    s, i, dead, *integrals, infections = now.tolist()
    susceptible, infected, unreplaced = (total / weeks for total in integrals)
    unknown = vaccine_candidates(p, susceptible, infected)
    immune = max(0.0, 1 - susceptible - infected - unreplaced)
    at_home = orders.home_unknown * unknown + orders.home_recovered * immune
    return State(s, i, max(0.0, 1 - s - i - dead), dead, p.diagnosed_share * i), Activity(
        new_infections=infections,
        new_deaths=new_deaths(p, infected) * weeks,
        at_work=unknown + immune - at_home,
        at_home=at_home,
        isolated=p.diagnosed_share * infected,
        infected_at_work=employment * (1 - p.diagnosed_share) * infected,
        infected_at_home=orders.home_unknown * (1 - p.diagnosed_share) * infected,
        vaccinations=rate * unknown * weeks,
    )


def output(path: Trajectory) -> Floats:
    """Output in each step. The paper never removes the dead: they work like the recovered."""
    return path["at_work"][:-1] + (1 - path["home_recovered"][:-1]) * step_means(path["dead"])


def payoff(p: Params, path: Trajectory) -> Floats:
    """U in each step. Deaths are costed by the load on hospitals, not by who happens to die.

    Their cost has a kink at capacity, so the noise of a day's few deaths would bias it upward.
    """
    candidates = step_means(path["susceptible"] + path["infected"] - path["known_infected"])
    doses = path["vaccination_per_week"][:-1] * candidates
    consumption = output(path) - doses * p.vaccination_cost / p.output_per_week
    load = detail(path, "hospital_load")
    # These two equations take arrays as well as numbers.
    return utility(p, consumption) - step_means(death_loss(p, load))  # type: ignore


@lru_cache(maxsize=32)
def _unmitigated_deaths(p: Params, days: float) -> float:
    """Deaths in the mean field with no lockdown and no vaccine."""
    _, activity = advance(p, start(p), Orders(), days)
    return activity.new_deaths


def score(p: Params, path: Trajectory) -> dict[str, float]:
    """Totals and averages over the length of the path."""
    metrics, days = epidemic_metrics(path), np.diff(path["day"])
    weeks = discounted_days(path, p.discount_per_week / WEEK_DAYS) / WEEK_DAYS
    return metrics | {
        "welfare_loss_utils": float(weeks @ -payoff(p, path)),
        "deaths_averted_pct": saving(
            100 * _unmitigated_deaths(p, float(days.sum())), metrics["deaths_pct"]
        ),
        "output_loss_pct": 100 * float(np.average(1 - output(path), weights=days)),
        "min_employment": 1 - float(path["home_unknown"].max()),
    }
