"""What a policy sees, what it orders, and the simple policies that need no solver."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from planner.settings import InputError


class Orders(NamedTuple):
    """What people are told to do until the next orders. Each acts on known status alone.

    Attributes
    ----------
    home_unknown : float, default 0
        Share sent home among people not known to be infected or recovered.
    home_infected : float, default 0
        Share sent home among the known infected who are not in isolation.
    home_recovered : float, default 0
        Share sent home among the known recovered.
    test : float, default 0
        Share of people with a signal who are tested.
    isolate : float, default 0
        Share of people with a signal who are isolated for a week, untested.
    vaccination_per_week : float, default 0
        Rate of vaccination. It has no effect until a vaccine is available.

    Examples
    --------
    >>> test_every_signal = epiplan.Constant(epiplan.Orders(test=1.0))
    >>> path, metrics = epiplan.mean_field("testing", test_every_signal)
    >>> metrics["tests_per_100"] > 0
    True
    """

    home_unknown: float = 0.0
    home_infected: float = 0.0
    home_recovered: float = 0.0
    test: float = 0.0
    isolate: float = 0.0
    vaccination_per_week: float = 0.0


HOME_ORDERS = ("home_unknown", "home_infected", "home_recovered")
SHARE_FIELDS = (*HOME_ORDERS, "test", "isolate")
"""The fields of `Orders` that cannot pass 1."""


class Observation(NamedTuple):
    """The date and the aggregates. The four states are shares of the population and sum to 1.

    Attributes
    ----------
    day : float
        Days since the start.
    susceptible : float
        Able to be infected.
    infected : float
        Infected now, whether known or not.
    recovered : float, default 0
        Alive and immune, by infection or by vaccine.
    dead : float, default 0
        Dead of the disease.
    known_infected : float, default 0
        The part of `infected` that has been diagnosed.
    unknown_recovered : float, default 0
        The part of `recovered` that is not known to be immune.
    vaccine_available : bool, default False
        Whether a vaccine has come.
    previous : Orders, optional
        The orders now in force, so that a rule with memory needs no state of its own.
    hold_days : float, default 1
        How long the new orders will stand.

    Examples
    --------
    >>> def policy(seen):
    ...     return 0.5 if seen.infected > 0.05 else 0.0
    >>> policy(epiplan.Observation(day=30, susceptible=0.9, infected=0.1))
    0.5
    """

    day: float
    susceptible: float
    infected: float
    recovered: float = 0.0
    dead: float = 0.0
    known_infected: float = 0.0
    unknown_recovered: float = 0.0
    vaccine_available: bool = False
    previous: Orders = Orders()
    hold_days: float = 1.0


Policy = Callable[[Observation], Orders | float]
"""A pure function from an `Observation` to `Orders`.

It may return a plain number instead: a lockdown of that depth, as the model defines one.
"""


@dataclass(frozen=True)
class Constant:
    """The same lockdown depth, or the same orders, on every day.

    Parameters
    ----------
    level : Orders or float, default 0
        The orders, or the depth of a lockdown. Depth 0 is no policy.

    Examples
    --------
    >>> _, unmitigated = epiplan.mean_field("lockdown", epiplan.Constant(0))
    >>> _, locked = epiplan.mean_field("lockdown", epiplan.Constant(0.5))
    >>> locked["deaths_pct"] < unmitigated["deaths_pct"]
    True
    """

    level: Orders | float = 0.0

    def __call__(self, seen: Observation) -> Orders | float:
        return self.level


@dataclass(frozen=True)
class Schedule:
    """An open-loop plan: orders by date, whatever is seen.

    Parameters
    ----------
    days : sequence of float
        The rising days on which the orders change. There is no lockdown before the first.
    levels : sequence of Orders or float
        The orders, or the lockdown depth, that hold from each of those days.

    Examples
    --------
    >>> plan = epiplan.Schedule(days=[20, 80], levels=[0.6, 0.0])
    >>> [plan(epiplan.Observation(day, 0.9, 0.1)) for day in (0, 20, 79, 80)]
    [0.0, 0.6, 0.6, 0.0]
    """

    days: Sequence[float]
    levels: Sequence[Orders | float]

    def __post_init__(self) -> None:
        if len(self.days) != len(self.levels):
            raise InputError(
                f"a schedule has {len(self.days)} days and {len(self.levels)} levels; "
                "give one level for each day"
            )
        for earlier, later in pairwise(self.days):
            if later <= earlier:
                raise InputError(f"a schedule's days must rise, but {later:g} follows {earlier:g}")

    def __call__(self, seen: Observation) -> Orders | float:
        begun = bisect_right(self.days, seen.day + 1e-9)
        return self.levels[begun - 1] if begun else 0.0


@dataclass(frozen=True)
class Threshold:
    """A feedback policy that locks down while many people are infected.

    Parameters
    ----------
    level : float
        The depth of the lockdown.
    on : float
        The lockdown starts when the infected share reaches this.
    off : float
        It is lifted when the share falls below this, which is at most `on`.

    Examples
    --------
    >>> rule = epiplan.Threshold(level=0.6, on=0.05, off=0.01)
    >>> rule(epiplan.Observation(day=10, susceptible=0.97, infected=0.03))
    0.0
    >>> rule(epiplan.Observation(day=20, susceptible=0.92, infected=0.08))
    0.6
    """

    level: float
    on: float
    off: float

    def __post_init__(self) -> None:
        if self.off > self.on:
            raise InputError(f"a threshold rule's off ({self.off:g}) is above its on ({self.on:g})")

    def __call__(self, seen: Observation) -> float:
        # Every model sends at least `level` of some group home in a lockdown of that depth.
        previous = seen.previous
        most_home = max(previous.home_unknown, previous.home_infected, previous.home_recovered)
        locked = seen.day > 0 and most_home >= self.level - 1e-12
        return self.level if seen.infected >= (self.off if locked else self.on) else 0.0
