"""Parameters, law of motion and payoff of the vaccine model. Rates are weekly.

    dS/dt = -n - m S + gamma (1 - S - I),   dI/dt = n - kappa I,   n = R0 kappa phi^2 S I
    D = chi zeta I,   consumption = phi (1 - zeta I) - (c/w) m (S + (1 - zeta) I)
    U = ln((consumption - floor) / (1 - floor)) - M0 (kA min(D, H) + kE max(D - H, 0))

The planner sets employment phi and, once a vaccine has come, the rate m, to maximise the integral
of exp(-rho t) U. Without an epidemic U is zero.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from planner.compiled import as_numbers, equation, kernel, numbers_type
from planner.needs import PLANNER, Need
from planner.policy import Orders
from planner.settings import NonNegative, Positive, Settings, Share, check_initial_shares
from planner.trajectory import (
    PATH_DTYPE,
    Activity,
    Floats,
    State,
    Trajectory,
    detail,
    discounted_days,
    epidemic_metrics,
    saving,
    share_kept_home,
    step_means,
)
from planner.units import WEEK_DAYS

HORIZON_WEEKS = 150
LEAST_SURPLUS = 1e-3
"""Below this share of its usual surplus over subsistence, utility follows its tangent."""
KINK_PIECES = 8
USUAL_VACCINE_WEEK = 50.0


def _comes(here: Any, week: float) -> bool:
    """Whether a vaccine can come during a run. A planner looks beyond its end."""
    return bool(here.use.plans or here.params.random_arrival or WEEK_DAYS * week < here.run_days)


_TOO_LATE = "runs end before the vaccine comes; lower params.vaccine_week, or raise simulation.days"
VACCINE = Need(
    "a vaccine within the run, or a planner",
    _TOO_LATE,
    lambda here: _comes(here, here.params.vaccine_week),
)
EITHER_DATE = Need(
    VACCINE.what,
    _TOO_LATE,
    lambda here: _comes(here, min(here.params.vaccine_week, USUAL_VACCINE_WEEK)),
)
ARRIVAL_RATE_COUNTS = Need(
    "a planner, or `random_arrival`",
    PLANNER.why,
    lambda here: here.use.plans or here.params.random_arrival,
)
DIAGNOSES = Need(
    "`diagnosed_share`",
    "only diagnosed cases die, and there are none; raise params.diagnosed_share",
    lambda here: here.params.diagnosed_share,
)
COSTLY_DEATHS = Need(
    "`death_cost`",
    "deaths cost nothing; raise params.death_cost",
    lambda here: here.params.death_cost,
)
IN_DOLLARS = Need(
    "`solve`",
    "only solve values a vaccine in dollars",
    lambda here: here.use.study in (None, "solve"),
)
DOLLARS_COUNT = Need(
    "`solve`, or `vaccination_cost`",
    "doses are free, and only solve values a vaccine in dollars; raise params.vaccination_cost",
    lambda here: IN_DOLLARS.met(here) or here.params.vaccination_cost,
)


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
    deaths_per_diagnosed_week: Annotated[NonNegative, DIAGNOSES] = 0.05
    """Death rate of a diagnosed case (chi)."""
    death_capacity_per_week: NonNegative = 0.000427
    """Hospital capacity, as the share of the population that dies each week when it is full (H)."""
    death_cost: NonNegative = 3797.0
    """Utility cost of a death (M0)."""
    weight_below_capacity: Annotated[NonNegative, COSTLY_DEATHS] = 0.0
    """Weight of deaths within hospital capacity (kA)."""
    weight_above_capacity: Annotated[NonNegative, COSTLY_DEATHS] = 1.0
    """Weight of deaths beyond hospital capacity (kE)."""
    subsistence_share: Annotated[float, Field(ge=0, lt=1)] = 0.4
    """Least consumption, as a share of full output (floor)."""
    vaccination_per_week: Annotated[float, Field(ge=0, le=100), VACCINE] = 0.05
    """Highest rate of vaccination (mu)."""
    vaccination_cost: Annotated[NonNegative, VACCINE] = 0.0
    """Dollars for each dose (c). If positive, the planner also chooses the rate of vaccination."""
    vaccine_arrival_per_week: Annotated[NonNegative, ARRIVAL_RATE_COUNTS] = 0.02
    """Rate at which the planner expects a vaccine to arrive (eta)."""
    vaccine_week: Annotated[NonNegative, EITHER_DATE] = USUAL_VACCINE_WEEK
    """When the vaccine really comes. The planner does not know this."""
    random_arrival: bool = False
    """Whether each replicate draws its own arrival date, at the rate that the planner expects."""
    output_per_week: Annotated[Positive, DOLLARS_COUNT] = 1173.0
    """Dollars that one person at work produces (w)."""
    population: Annotated[Positive, IN_DOLLARS] = 328e6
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


@lru_cache(maxsize=32)
def numbers(p: Params) -> Params:
    return as_numbers(Numbers, p)


@equation
def fastest_per_week(p: Params) -> float:
    """The disease's time scale is the inverse of this rate."""
    return max(p.r0, 1) * recovery_per_week(p) + p.waning_per_week


@equation
def _mean_death_loss(p: Params, first: float, mean: float, last: float) -> float:
    """The mean of `death_loss` along the parabola in I that has these ends and this mean."""
    bulge = 6 * mean - 3 * (first + last)
    nearest = abs(new_deaths(p, (first + last) / 2) - p.death_capacity_per_week)
    if nearest >= new_deaths(p, abs(last - first) / 2 + abs(bulge) / 4):
        return death_loss(p, mean)  # It is linear on each side of capacity.
    total = 0.0
    for piece in range(KINK_PIECES):
        t = (piece + 0.5) / KINK_PIECES
        total += death_loss(p, first + (last - first + bulge * (1 - t)) * t)
    return total / KINK_PIECES


@equation
def _runge_kutta(
    p: Params, s: float, i: float, employment: float, rate: float, h: float
) -> tuple[float, float, float, float]:
    """S and I after `h` weeks, and their means on the way."""
    ds1, di1 = susceptible_change(p, s, i, employment, rate), i * infected_growth(p, s, employment)
    s2, i2 = s + h / 2 * ds1, i + h / 2 * di1
    ds2 = susceptible_change(p, s2, i2, employment, rate)
    di2 = i2 * infected_growth(p, s2, employment)
    s3, i3 = s + h / 2 * ds2, i + h / 2 * di2
    ds3 = susceptible_change(p, s3, i3, employment, rate)
    di3 = i3 * infected_growth(p, s3, employment)
    s4, i4 = s + h * ds3, i + h * di3
    ds4 = susceptible_change(p, s4, i4, employment, rate)
    di4 = i4 * infected_growth(p, s4, employment)
    return (
        s + h / 6 * (ds1 + 2 * (ds2 + ds3) + ds4),
        i + h / 6 * (di1 + 2 * (di2 + di3) + di4),
        (s + 2 * (s2 + s3) + s4) / 6,
        (i + 2 * (i2 + i3) + i4) / 6,
    )


@equation
def _substeps(p: Params, rate: float, weeks: float) -> int:
    """Each lasts at most a day, and is short enough for the fastest rate."""
    return math.ceil(weeks * max(WEEK_DAYS, 3 * (fastest_per_week(p) + rate)) - 1e-9) or 1


@equation
def held(
    p: Params, s: float, i: float, orders: tuple[float, float, float], weeks: float
) -> tuple[float, float, float]:
    """The mean of U over `weeks`, and the S and I that follow.

    `orders` holds employment, the employment of the immune, and the rate of vaccination.
    """
    employment, immune_employment, rate = orders
    substeps, total = _substeps(p, rate, weeks), 0.0
    for _ in range(substeps):
        first = i
        s, i, mean_s, mean_i = _runge_kutta(p, s, i, employment, rate, weeks / substeps)
        net_output = employment - rate * p.vaccination_cost / p.output_per_week
        consumption = net_output * vaccine_candidates(p, mean_s, mean_i)
        consumption += immune_employment * (1 - mean_s - mean_i)
        total += utility(p, consumption) - _mean_death_loss(p, first, mean_i, i)
    return total / substeps, s, i


@kernel
def _integrate(
    p: Params, s: float, i: float, dead: float, employment: float, rate: float, weeks: float
) -> tuple[float, float, float, float, float, float]:
    """S, I and the dead after `weeks`, and then their means on the way."""
    substeps = _substeps(p, rate, weeks)
    h = weeks / substeps
    replaced = p.waning_per_week * h
    total_s, total_i, total_dead = 0.0, 0.0, 0.0
    for _ in range(substeps):
        s, i, mean_s, mean_i = _runge_kutta(p, s, i, employment, rate, h)
        died = h * new_deaths(p, mean_i)
        mean_dead = (dead + died / 2) / (1 + replaced / 2)
        dead += died - replaced * mean_dead
        total_s, total_i, total_dead = total_s + mean_s, total_i + mean_i, total_dead + mean_dead
    return s, i, dead, total_s / substeps, total_i / substeps, total_dead / substeps


def advance(p: Params, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    employment, rate = 1.0 - orders.home_unknown, float(orders.vaccination_per_week)
    weeks = days / WEEK_DAYS
    stocks = float(state.susceptible), float(state.infected), float(state.dead)
    s, i, dead, susceptible, infected, unreplaced = _integrate(
        numbers(p), *stocks, employment, rate, weeks
    )
    infections = max(0.0, i - state.infected + recovery_per_week(p) * infected * weeks)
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
    employed = (1 - path["home_recovered"][:-1]) * _left_by_measures(path)
    return path["at_work"][:-1] + employed * step_means(path["dead"])


def _left_by_measures(path: Trajectory) -> Floats:
    return 1 - share_kept_home(path[:-1])


@kernel
def _replay(p: Params, states: Floats, orders: Floats, weeks: Floats, payoffs: Floats) -> bool:
    """Fill `payoffs` by integrating each step. False if the path follows some other law."""
    for k in range(weeks.size):
        given = orders[k, 0], orders[k, 1], orders[k, 2]
        payoffs[k], s, i = held(p, states[k, 0], states[k, 1], given, weeks[k])
        if abs(s - states[k + 1, 0]) + abs(i - states[k + 1, 1]) > 1e-9:
            return False
    return True


def payoff(p: Params, path: Trajectory) -> Floats:
    """U in each step. Deaths are costed by the load on hospitals, not by who happens to die.

    Their cost has a kink at capacity, so the noise of a day's few deaths would bias it upward.
    A fast epidemic can peak between two rows, so a mean field is integrated through each step.
    """
    if path.dtype == PATH_DTYPE:
        states = np.column_stack([path["susceptible"], path["infected"]])
        orders = 1 - path["home_unknown"], 1 - path["home_recovered"], path["vaccination_per_week"]
        weeks, payoffs = np.diff(path["day"]) / WEEK_DAYS, np.empty(path.size - 1)
        if _replay(numbers(p), states, np.column_stack(orders), weeks, payoffs):
            return payoffs
    candidates = step_means(path["susceptible"] + path["infected"] - path["known_infected"])
    doses = path["vaccination_per_week"][:-1] * candidates
    doses += detail(path, "measure_doses")[:-1] * WEEK_DAYS / np.diff(path["day"])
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
        "min_employment": float(((1 - path["home_unknown"][:-1]) * _left_by_measures(path)).min()),
    }
