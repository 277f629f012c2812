"""Parameters, law of motion and fiscal block of the timing model. Rates are weekly.

    dS/dt = -b S I,   dI/dt = b S I - gamma I,   deaths = f gamma I

where b is R0 gamma, less the share `effectiveness` in meetings that either side was told to avoid.
Utility is the log of weekly consumption in dollars, and death is worth 0. The state borrows to
support people at home, and later taxes the survivors for ever.
"""

import math
from typing import Annotated, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from planner.compiled import equation, kernel, numbers_type
from planner.needs import ORDERS, Need
from planner.policy import Orders
from planner.settings import Settings, Share, with_parameters
from planner.trajectory import Activity, Floats, State
from planner.units import WEEK_DAYS

YEAR_WEEKS = 52

Amount = TypeVar("Amount", float, Floats)
Regime = Literal["none", "equilibrium", "susceptible", "infected", "broad", "passports"]

SENT_HOME: dict[Regime, tuple[float, float, float]] = {
    "none": (1.0, 1.0, 1.0),
    "equilibrium": (1.0, 0.0, 0.0),
    "susceptible": (1.0, 0.0, 0.0),
    "infected": (0.0, 1.0, 0.0),
    "broad": (1.0, 1.0, 1.0),
    "passports": (1.0, 1.0, 0.0),
}
"""Whom a lockdown sends home in each regime: the susceptible, the infected, the recovered."""

# The length of a run, if it is not set, allows for the regime's lockdown.
LOCKDOWN = Need(
    ORDERS.what,
    ORDERS.why,
    lambda here: ORDERS.met(here) or here.world.conditions.simulation.days is None,
)
DEBT = Need(
    "public debt",
    "the state borrows nothing; raise params.transfer_share or params.labour_tax",
    lambda here: debt(here.params, 1.0) > 0,
)


@with_parameters
class Params(Settings):
    """The timing model's parameters. The defaults are the paper's baseline.

    Examples
    --------
    >>> from planner.timing import Params
    >>> p = Params(r0=3.0)
    >>> p.replace(regime="passports").r0
    3.0
    """

    r0: Annotated[float, Field(ge=0, le=100)] = 2.5
    """Infections that one case causes when everyone is susceptible (R0)."""
    effectiveness: Annotated[Share, LOCKDOWN] = 0.36
    """Share of transmission that a lockdown stops (epsilon)."""
    infectious_days: Annotated[float, Field(ge=0.1, le=3650)] = 18.0
    """Mean length of an infection (7/gamma)."""
    fatality: Share = 0.01
    """Share of infections that end in death (f)."""
    initial_infected: Annotated[float, Field(ge=0, lt=1)] = 0.0001
    """Infected share on day 0. Everyone else is susceptible."""
    fit_to_work_share: Share = 0.5
    """Share of the infected who are well enough to work (phi)."""
    income_per_year: Annotated[float, Field(gt=0, le=1e15)] = 60000.0
    """Net wage in dollars (52 w)."""
    replacement_rate: Annotated[float, Field(gt=0, le=1)] = 0.8
    """Income at home as a share of the wage (q)."""
    remote_work_share: Share = 0.5
    """Share of income at home that is earned on the market (psi_m)."""
    transfer_share: Share = 0.25
    """Share of income at home that the state pays (psi_g)."""
    labour_tax: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """Tax rate on gross wages (tau_n)."""
    discount_factor_per_year: Annotated[float, Field(ge=0.01, le=0.9999)] = 0.96
    """Weight of next year's utility against this year's."""
    interest_per_year: Annotated[float, Field(gt=0, le=1), DEBT] = 0.01
    """Interest on public debt."""
    repayment_week: Annotated[float, Field(ge=0, le=10_000), DEBT] = 520.0
    """When the tax that services the debt begins (T hat)."""
    regime: Annotated[Regime, LOCKDOWN] = "broad"
    """No lockdown, private choice (equilibrium), or whom a planner sends home: the susceptible,
    the infected, everyone (broad), or all but the recovered (passports)."""

    @model_validator(mode="after")
    def _check_incomes(self) -> Self:
        if self.remote_work_share + self.transfer_share > 1 + 1e-12:
            raise ValueError(
                f"remote_work_share ({self.remote_work_share:g}) and transfer_share "
                f"({self.transfer_share:g}) add up to more than 1"
            )
        if self.income_per_year * self.replacement_rate <= YEAR_WEEKS:
            raise ValueError(
                f"income_per_year ({self.income_per_year:g}) times replacement_rate "
                f"({self.replacement_rate:g}) must exceed 52: below a dollar a week, "
                "life at home is worth less than death"
            )
        return self


Numbers = numbers_type(Params)


class Window(NamedTuple):
    """One lockdown. It is empty if its dates are equal.

    Attributes
    ----------
    start_week : float
        When it starts, in weeks from day 0.
    end_week : float
        When it ends. An endless lockdown ends at infinity.

    Examples
    --------
    >>> from planner.timing import Window
    >>> window = Window(start_week=10, end_week=30)
    >>> window.end_week - window.start_week
    20
    """

    start_week: float
    end_week: float


NO_LOCKDOWN = Window(0.0, 0.0)


def in_floats(window: Window) -> Window:
    """`window` as the kernels take it. Dates of another type would compile them again."""
    return Window(float(window.start_week), float(window.end_week))


@equation
def exit_per_week(p: Params) -> float:
    return WEEK_DAYS / p.infectious_days


@equation
def reproduction(p: Params, home_susceptible: float, home_infected: float) -> float:
    """R0 under these orders. A meeting is made safer if either side has been sent home."""
    return p.r0 * (1 - p.effectiveness * (1 - (1 - home_susceptible) * (1 - home_infected)))


@equation
def away_from_work(p: Params, sent_home: Amount, infected_not_sent: Amount) -> Amount:
    """The share that lives on home income: those sent there, and those too ill to work."""
    return sent_home + (1 - p.fit_to_work_share) * infected_not_sent


@equation
def wage(p: Params) -> float:
    return p.income_per_year / YEAR_WEEKS


@equation
def discount_per_week(p: Params) -> float:
    return math.expm1(-math.log(p.discount_factor_per_year) / YEAR_WEEKS)


@equation
def home_disutility(p: Params) -> float:
    """Utility lost in a week at home (Delta)."""
    return -math.log(p.replacement_rate)


@equation
def lifetime_utility(p: Params) -> float:
    """The value of a life without the epidemic."""
    return math.log(wage(p)) / discount_per_week(p)


@equation
def debt(p: Params, home_weeks: float) -> float:
    """Dollars borrowed per person, for transfers and for the revenue that is lost."""
    lost_revenue = (1 - p.remote_work_share) * p.labour_tax / (1 - p.labour_tax)
    cost = p.transfer_share * p.replacement_rate + lost_revenue
    return cost * wage(p) * home_weeks if cost > 0 else 0.0


@equation
def tax(p: Params, home_weeks: float, dead: float) -> float:
    """What each survivor pays every week from `repayment_week`, in dollars."""
    interest = math.expm1(math.log1p(p.interest_per_year) / YEAR_WEEKS)
    owed = debt(p, home_weeks) * math.exp(interest * p.repayment_week)
    return interest * owed / max(1 - dead, 1e-300)


@equation
def affordable(p: Params, weekly_tax: float) -> bool:
    """Whether the tax leaves over a dollar a week, at which life is worth as little as death."""
    return wage(p) - weekly_tax > 1


@equation
def tax_disutility(p: Params, weekly_tax: float) -> float:
    """Utility lost in a week of paying the tax. An unaffordable tax takes all of it."""
    return math.log(wage(p) / max(wage(p) - weekly_tax, 1.0))


def start(p: Params) -> State:
    return State(1 - p.initial_infected, p.initial_infected, known_infected=p.initial_infected)


def lockdown(p: Params, depth: float) -> Orders:
    susceptible, infected, recovered = SENT_HOME[p.regime]
    return Orders(depth * susceptible, depth * infected, depth * recovered)


@kernel
def _runge_kutta(
    beta: float, gamma: float, s: float, i: float, days: float
) -> tuple[float, float, float]:
    substeps = max(math.ceil(6 * days * max(beta, gamma)), 1)
    h, infected_days = days / substeps, 0.0
    for _ in range(substeps):
        n1 = beta * s * i
        i2 = i + h / 2 * (n1 - gamma * i)
        n2 = beta * (s - h / 2 * n1) * i2
        i3 = i + h / 2 * (n2 - gamma * i2)
        n3 = beta * (s - h / 2 * n2) * i3
        i4 = i + h * (n3 - gamma * i3)
        infections = h / 6 * (n1 + 2 * n2 + 2 * n3 + beta * (s - h * n3) * i4)
        ill = h / 6 * (i + 2 * i2 + 2 * i3 + i4)
        s, i, infected_days = s - infections, i + infections - gamma * ill, infected_days + ill
    return s, i, infected_days


def after_days(
    beta: float, gamma: float, s: float, i: float, days: float
) -> tuple[float, float, float]:
    """S, I and the integral of I, at daily rates, in steps short enough for the fastest of them."""
    return _runge_kutta(float(beta), float(gamma), float(s), float(i), float(days))


def advance(p: Params, state: State, orders: Orders, days: float) -> tuple[State, Activity]:
    gamma = 1 / p.infectious_days
    beta = gamma * reproduction(p, orders.home_unknown, orders.home_infected)
    s, i, infected_days = after_days(beta, gamma, state.susceptible, state.infected, days)
    died = p.fatality * gamma * infected_days
    recovered = state.recovered + gamma * infected_days - died
    infected, immune = infected_days / days, (state.recovered + recovered) / 2
    susceptible = (state.susceptible + s) / 2
    infected_at_home = orders.home_infected * infected
    at_home = orders.home_unknown * susceptible + infected_at_home + orders.home_recovered * immune
    return State(s, i, recovered, state.dead + died, known_infected=i), Activity(
        new_infections=state.susceptible - s,
        new_deaths=died,
        at_work=susceptible + infected + immune - at_home,
        at_home=at_home,
        infected_at_work=infected - infected_at_home,
        infected_at_home=infected_at_home,
    )
