"""Parameters, law of motion and payoff of the testing model, which moves a week at a time.

Each week, signalled people are tested or isolated, the rest meet at work or at home, and then
infections end or show symptoms. With s susceptible and u infected among the N people in a place,

    new infections there = s x min(1, pi u / N),
    Y = (b_work E_work^rho + b_home E_home^rho)^(1/rho),   E = N - (1 - xi) u,

and the week's payoff is ln(Y - test bill) - Z x known infected - D x deaths. Output is measured
as a share of its level without a pandemic.
"""

import math
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from planner.compiled import equation
from planner.needs import DEATHS, HEEDED, PLANNER, TESTS, Need
from planner.policy import Orders
from planner.settings import InputError, NonNegative, Positive, Settings, Share
from planner.trajectory import Activity, State
from planner.units import WEEK_DAYS

SUBSISTENCE = 1e-6
"""Below this share of normal output, utility follows its tangent, so that it stays finite."""
LEAST_UNKNOWN = 1e-12
"""Unknown cases are a difference of two stocks. Rounding them away would fake an eradication."""
AT_WORK, AT_HOME = 0, 1
"""The places, as indices of the pairs in `Economy`."""
USUAL_HORIZON_WEEKS = 78
SIGNAL_PRESETS = {"south_korea": (0.0044, 0.38), "germany": (0.003, 0.1), "australia": (0.007, 0.1)}

Cost = Annotated[float, Field(ge=0, le=1e9)]
Transmission = Annotated[float, Field(ge=0, le=100)]

# The regime "untargeted" gives everybody a signal, whatever the policy.
REGIME_COUNTS = Need(
    PLANNER.what, PLANNER.why, lambda here: here.use.plans or here.params.regime == "untargeted"
)
TARGETED = Need(
    "targeting",
    'params.regime is "untargeted", in which everybody has a signal; choose "test" or "isolate"',
    lambda here: here.params.regime != "untargeted",
)
# The planner tests in its own model, even if the agents get no signals.
BILLED_TESTS = Need(TESTS.what, TESTS.why, lambda here: here.tests or here.use.tests_signals)
BILL = Need(
    "`test_cost`", "tests are free; raise params.test_cost", lambda here: here.params.test_cost
)
HORIZON_COUNTS = Need(
    "a planner, or runs that reach it",
    "runs end before the horizon, and no planner looks beyond; raise simulation.days",
    lambda here: (
        here.use.plans
        or here.world.conditions.simulation.days is None
        or here.run_days > WEEK_DAYS * min(here.params.horizon_weeks, USUAL_HORIZON_WEEKS)
    ),
)


class Params(Settings):
    """The defaults are the paper's benchmark, with South Korea's signals."""

    regime: Annotated[
        Literal["none", "lockdown", "untargeted", "test", "isolate"], REGIME_COUNTS
    ] = "test"
    """What the planner may use: nothing, lockdown, or lockdown with tests or with isolation."""
    antibody_test: bool = True
    """Whether all the recovered are known. If not, those never diagnosed pass for susceptible."""
    signal_preset: Annotated[
        Literal["south_korea", "germany", "australia"] | None, TARGETED, HEEDED
    ] = None
    """A country whose two signal chances are used, as printed in the paper."""
    signal_if_susceptible: Annotated[Share, TARGETED, HEEDED] = 0.0044
    """Weekly chance of a signal for someone of unknown status who is not infected (theta_s)."""
    signal_if_infected: Annotated[Share, TARGETED, HEEDED] = 0.38
    """Weekly chance of a signal for someone who is infected and not known to be (theta_i)."""
    infection_law: Literal["linear", "meetings"] = "linear"
    """The chance of infection at exposure x: min(1, x), or 1 - exp(-x) from separate meetings."""
    discount_factor_per_week: Annotated[float, Field(gt=0, lt=1)] = 0.99
    """Weight of next week against this one (beta)."""
    infectious_days: Annotated[float, Field(ge=WEEK_DAYS)] = 18.0
    """Mean length of an infection (7/gamma)."""
    symptoms_per_week: Annotated[float, Field(ge=0, lt=1)] = 13 / 36
    """Weekly chance that an unknown infection shows itself (tau_sym)."""
    fatality: Share = 0.005
    """Share of infections that end in death (delta)."""
    sick_productivity: Share = 0.8
    """Labour of an infected person, relative to a healthy one (xi)."""
    substitution_elasticity: Annotated[float, Field(ge=0.05, le=100)] = 2.0
    """Elasticity of substitution between what is made at work and at home (sigma)."""
    work_weight: Positive = 1.0
    """Weight of work in output (b_work)."""
    home_weight: NonNegative = 0.1
    """Weight of home in output (b_home)."""
    work_transmission_per_week: Transmission = 1.5
    """Infections that one case causes in a week at work among susceptible people (pi_work)."""
    home_transmission_per_week: Transmission = 0.01
    """The same at home (pi_home)."""
    test_cost_curvature: Annotated[float, Field(ge=0, le=20), BILLED_TESTS, BILL] = 1.0
    """Testing a share m of people in a week costs c m^(1 + nu) / (1 + nu). This is nu."""
    test_cost: Annotated[Cost, BILLED_TESTS] = 1.01 * 100 * 50 * 52 / 63000
    """The scale of that bill, in units of weekly output (c)."""
    treatment_cost: Cost = 1.01 * 7500 * 52 / 63000
    """Utility lost for each week of a known infection (Z)."""
    death_cost: Annotated[Cost, DEATHS] = 2340 * (0.96 ** (-1 / 52) - 1)
    """Utility lost for each death, apart from the person's output (D)."""
    initial_unknown_infected: Share = 0.02
    """Share infected and unknown on day 0. They are 1 - symptoms_per_week of all the infected."""
    horizon_weeks: Annotated[int, Field(ge=1, le=520), HORIZON_COUNTS] = USUAL_HORIZON_WEEKS
    """The week in which the epidemic stops (T)."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.initial_unknown_infected > 1 - self.symptoms_per_week:
            raise ValueError(
                f"initial_unknown_infected ({self.initial_unknown_infected:g}) and the known cases "
                "that go with it exceed the population; it can be at most 1 - symptoms_per_week"
            )
        return self

    @model_validator(mode="after")
    def _check_preset(self) -> Self:
        if self.signal_preset is None:
            return self
        names = ("signal_if_susceptible", "signal_if_infected")
        for name, preset in zip(names, SIGNAL_PRESETS[self.signal_preset], strict=True):
            if name in self.model_fields_set and getattr(self, name) != preset:
                raise ValueError(
                    f"{name} is {getattr(self, name):g} but signal_preset {self.signal_preset!r} "
                    f"sets it to {preset:g}; give one or the other"
                )
            # Stored without counting as given, so that `replace` can change the preset.
            self.__dict__[name] = preset
        return self


class Economy(NamedTuple):
    """The parameters as the equations and kernels use them. Pairs are (work, home)."""

    signal_if_susceptible: float
    signal_if_infected: float
    can_test: bool
    can_isolate: bool
    antibody_test: bool
    separate_meetings: bool
    discount: float
    removal: float
    symptoms: float
    fatality: float
    sick_productivity: float
    elasticity: float
    weights: tuple[float, float]
    """Scaled so that output is 1 without a pandemic."""
    usual_shares: tuple[float, float]
    transmission: tuple[float, float]
    test_cost_curvature: float
    test_cost: float
    """Relative to output without a pandemic."""
    treatment_cost: float
    death_cost: float


def signal_chances(p: Params) -> tuple[float, float]:
    """The weekly chances of a signal for the uninfected and for the infected."""
    if p.regime == "untargeted":
        return 1.0, 1.0
    return p.signal_if_susceptible, p.signal_if_infected


@lru_cache(maxsize=256)
def resolve(p: Params) -> Economy:
    """Work out the constants. Logarithms keep extreme weights and elasticities in range."""
    sigma = p.substitution_elasticity
    logs = [sigma * math.log(b) if b else -math.inf for b in (p.work_weight, p.home_weight)]
    log_total = float(np.logaddexp.reduce(logs))
    work, home = (math.exp(log - log_total) for log in logs)
    if sigma == 1:
        log_output = sum(share * math.log(share) for share in (work, home) if share)
    else:
        log_output = log_total / (sigma - 1)
    return Economy(
        *signal_chances(p),
        can_test=p.regime in ("test", "untargeted"),
        can_isolate=p.regime == "isolate",
        antibody_test=p.antibody_test,
        separate_meetings=p.infection_law == "meetings",
        discount=p.discount_factor_per_week,
        removal=WEEK_DAYS / p.infectious_days,
        symptoms=p.symptoms_per_week,
        fatality=p.fatality,
        sick_productivity=p.sick_productivity,
        elasticity=sigma,
        weights=(work ** (1 / sigma), home ** (1 / sigma)),
        usual_shares=(work, home),
        transmission=(p.work_transmission_per_week, p.home_transmission_per_week),
        test_cost_curvature=p.test_cost_curvature,
        test_cost=p.test_cost * math.exp(min(-log_output, 200.0)),
        treatment_cost=p.treatment_cost,
        death_cost=p.death_cost,
    )


@equation
def power(base: float, exponent: float) -> float:
    """A general power would be most of the solver's time, and the paper's exponents need none."""
    if exponent == 0.5:
        return math.sqrt(base)
    if exponent == 1:
        return base
    return base * base if exponent == 2 else math.pow(base, exponent)


@equation
def infection_chance(e: Economy, exposure: float) -> float:
    return -math.expm1(-exposure) if e.separate_meetings else min(1.0, exposure)


@equation
def output(e: Economy, at_work: float, at_home: float) -> float:
    """Output from effective labour: CES, or its Cobb-Douglas limit at an elasticity of 1."""
    rho = 1 - 1 / e.elasticity
    work, home = e.weights
    at_work, at_home = max(at_work, 0.0), max(at_home, 0.0)
    if home == 0 or work == 0:
        return at_work if work else at_home
    if abs(rho) < 1e-7:
        return math.pow(at_work / work, work) * math.pow(at_home / home, home)
    if rho < 0 and min(at_work, at_home) < 1e-15:
        return 0.0
    return power(work * power(at_work, rho) + home * power(at_home, rho), 1 / rho)


@equation
def produced(e: Economy, week: Activity) -> float:
    lost = 1 - e.sick_productivity
    return output(
        e, week.at_work - lost * week.infected_at_work, week.at_home - lost * week.infected_at_home
    )


@equation
def bill(e: Economy, tests: float) -> float:
    """What it costs to test this share of people in one week."""
    return e.test_cost * power(tests, 1 + e.test_cost_curvature) / (1 + e.test_cost_curvature)


@equation
def utility(consumption: float) -> float:
    if consumption >= SUBSISTENCE:
        return math.log(consumption)
    return math.log(SUBSISTENCE) + consumption / SUBSISTENCE - 1


@equation
def payoff(e: Economy, treated: float, week: Activity) -> float:
    """A week's utility, which is 0 without a pandemic."""
    consumption = produced(e, week) - bill(e, week.tests)
    return utility(consumption) - e.treatment_cost * treated - e.death_cost * week.new_deaths


@equation
def step(e: Economy, state: State, orders: Orders) -> tuple[State, Activity]:
    """One week. A signalled person is tested and is isolated by two independent draws."""
    unknown = max(state.infected - state.known_infected, 0.0)
    free = 1 - orders.isolate * e.signal_if_susceptible
    missed = 1 - e.signal_if_infected * (1 - (1 - orders.test) * (1 - orders.isolate))
    s, u = free * state.susceptible, missed * unknown
    pool = s + u + free * state.unknown_recovered
    immune = max(state.recovered - state.unknown_recovered, 0.0)
    home, work = orders.home_unknown, 1 - orders.home_unknown
    at_work = work * pool + (1 - orders.home_recovered) * immune
    at_home = home * pool + orders.home_recovered * immune
    new = 0.0
    if at_work > 0:
        new += work * s * infection_chance(e, e.transmission[AT_WORK] * work * u / at_work)
    if at_home > 0:
        new += home * s * infection_chance(e, e.transmission[AT_HOME] * home * u / at_home)

    undiagnosed = (1 - orders.test * e.signal_if_infected) * unknown
    ended = e.removal * state.infected
    infected = state.infected - ended + new
    still_unknown = (1 - e.removal) * (1 - e.symptoms) * undiagnosed + new
    if still_unknown > 0:
        still_unknown = max(still_unknown, LEAST_UNKNOWN * infected)
    unnoticed = 0.0 if e.antibody_test else (1 - e.fatality) * e.removal * undiagnosed
    following = State(
        max(state.susceptible - new, 0.0),
        infected,
        state.recovered + (1 - e.fatality) * ended,
        state.dead + e.fatality * ended,
        max(infected - still_unknown, 0.0),
        state.unknown_recovered + unnoticed,
    )
    uninfected = state.susceptible + state.unknown_recovered
    isolated = state.infected - u + (1 - free) * uninfected
    tests = orders.test * (e.signal_if_susceptible * uninfected + e.signal_if_infected * unknown)
    week = Activity(
        new, e.fatality * ended, at_work, at_home, isolated, work * u, home * u, tests, 0.0
    )
    return following, week


def diagnoses(p: Params, state: State, orders: Orders, week: Activity) -> tuple[float, float]:
    """Those of a week, by tests and then by symptoms; and the positive tests alone."""
    e, unknown = resolve(p), max(state.infected - state.known_infected, 0.0)
    positives = orders.test * e.signal_if_infected * unknown
    return positives + (1 - e.removal) * e.symptoms * (unknown - positives), positives


def start(p: Params) -> State:
    infected = p.initial_unknown_infected / (1 - p.symptoms_per_week)
    return State(1 - infected, infected, known_infected=infected - p.initial_unknown_infected)


def lockdown(p: Params, depth: float) -> Orders:
    """Send home `depth` of those who would otherwise be at work."""
    home = 1 - (1 - depth) * resolve(p).usual_shares[AT_WORK]
    return Orders(home, home, home)


def advance(p: Params, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    if days != WEEK_DAYS:
        raise InputError(f"the testing model moves {WEEK_DAYS} days at a time, not {days:g}")
    return step(resolve(p), state, orders)


def reproduction_number(p: Params) -> float:
    """Infections caused by a new case, with no intervention and everyone else susceptible."""
    e = resolve(p)
    per_week = float(np.dot(e.usual_shares, e.transmission))
    return per_week / (1 - (1 - e.removal) * (1 - e.symptoms))
