"""What a policy sees, what it orders, and the simple policies that need no solver."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner.copies import HasMemory
from planner.settings import InputError
from planner.strata.groups import Groups
from planner.units import WEEK_DAYS

USUAL_POPULATION = 100_000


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

    # Orders by group answer these from their detail.

    @property
    def most_home(self) -> float:
        return max(self.home_unknown, self.home_infected, self.home_recovered)

    def keeping_home(self, share: float) -> "Orders":
        """With that share of everyone kept at home besides."""
        home: dict[str, Any] = {name: getattr(self, name) for name in HOME_ORDERS}
        return self._replace(**{name: x + share * (1 - x) for name, x in home.items()})

    def without_doses(self) -> "Orders":
        return self._replace(vaccination_per_week=0.0) if self.vaccination_per_week else self

    @classmethod
    def mean_of(cls, orders: Sequence[Any]) -> "Orders":
        return Orders(*(sum(each) / len(each) for each in zip(*orders, strict=True)))


@dataclass(frozen=True)
class GroupOrders:
    """A lockdown and doses for each group of a declared model, such as `groups`.

    Parameters
    ----------
    lockdown : float, list or dict, default 0
        The share of each group that is locked down: one for all, a list, or a dict by name in which
        those left out have none. Under `output_by_setting`, a group's entry may in turn be a list
        or a dict by setting.
    doses : list or dict, optional
        Each group's doses a day, as a share of the whole population. By default the whole supply
        goes to the groups by their size. None are given before `vaccine_start_day`.

    Examples
    --------
    >>> shielding = epiplan.Constant(epiplan.GroupOrders(lockdown=[0.1, 0.1, 1.0]))
    >>> _, shielded = epiplan.mean_field("groups", shielding)
    >>> _, unmitigated = epiplan.mean_field("groups", epiplan.Constant(0))
    >>> shielded["deaths_pct"] < unmitigated["deaths_pct"] / 2
    True
    """

    lockdown: Any = 0.0
    doses: Any = None


Answer = Orders | GroupOrders | float
"""What a policy may return."""

HOME_ORDERS = ("home_unknown", "home_infected", "home_recovered")
SHARE_FIELDS = (*HOME_ORDERS, "test", "isolate")
"""The fields of `Orders` that cannot pass 1."""


class Reports:
    """What has been reported so far, in people. Each history has an entry for each finished day.

    Parameters
    ----------
    cases, deaths : array_like
        By the day of their report. They become read-only arrays, as do the next two.
    tests, positives : array_like, optional
        By the day of the test. By default there are none.
    population : int, default 100000
        The number of people.

    Examples
    --------
    >>> reports = epiplan.Reports(cases=[10] * 30, deaths=[0] * 30, population=50_000)
    >>> reports.weekly_cases_per_100k
    140.0
    """

    __slots__ = ("cases", "deaths", "population", "positives", "tests")

    def __init__(
        self,
        cases: ArrayLike,
        deaths: ArrayLike,
        tests: ArrayLike | None = None,
        positives: ArrayLike | None = None,
        *,
        population: int = USUAL_POPULATION,
    ) -> None:
        self.cases, self.deaths = _read_only(cases), _read_only(deaths)
        self.tests, self.positives = (
            _read_only(np.zeros(self.cases.size) if each is None else each)
            for each in (tests, positives)
        )
        self.population = population

    @property
    def weekly_cases_per_100k(self) -> float:
        """The cases of the last seven days, for each 100,000 people."""
        return float(self.cases[-WEEK_DAYS:].sum() * 100_000 / self.population)

    def __repr__(self) -> str:
        return (
            f"<Reports of {self.cases.size} days: {self.cases.sum():,.0f} cases and "
            f"{self.deaths.sum():,.0f} deaths among {self.population:,} people>"
        )


def _read_only(values: ArrayLike) -> NDArray[np.float64]:
    """A copy, since a view would lead to the reports that are still on their way."""
    array = np.array(values, np.float64)
    array.flags.writeable = False
    return array


class Sources(Protocol):
    """The parts of an observation that are made only for a policy that reads them."""

    @property
    def reports(self) -> Reports: ...

    @property
    def rng(self) -> np.random.Generator: ...


class _Given(NamedTuple):
    reports: Reports
    rng: np.random.Generator


class _Fields(NamedTuple):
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


class Observation(_Fields):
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
        The orders now in force.
    hold_days : float, default 1
        How long the new orders will stand.
    reports : Reports
        The daily cases, deaths, tests and positives that have been reported.
    rng : numpy.random.Generator
        Random numbers, keyed by the seed, the replicate and the day.
    groups : Groups or None
        In a declared model, the state of each group and stage.

    Examples
    --------
    >>> def policy(seen):
    ...     return 0.5 if seen.infected > 0.05 else 0.0
    >>> policy(epiplan.Observation(day=30, susceptible=0.9, infected=0.1))
    0.5
    """

    # `reports`, `rng` and `groups` are outside the tuple, so that it unpacks into its ten fields.
    _sources: Sources | None = None
    _groups: Groups | None = None

    def __new__(
        cls,
        day: float,
        susceptible: float,
        infected: float,
        recovered: float = 0.0,
        dead: float = 0.0,
        known_infected: float = 0.0,
        unknown_recovered: float = 0.0,
        vaccine_available: bool = False,
        previous: Orders = Orders(),  # noqa: B008
        hold_days: float = 1.0,
        *,
        reports: Reports | None = None,
    ) -> Self:
        stocks = susceptible, infected, recovered, dead, known_infected, unknown_recovered
        seen = tuple.__new__(cls, (day, *stocks, vaccine_available, previous, hold_days))
        return seen if reports is None else seen._replace(reports=reports)

    @property
    def reports(self) -> Reports:
        return self._sources.reports if self._sources else Reports((), ())

    @property
    def rng(self) -> np.random.Generator:
        return self._sources.rng if self._sources else np.random.default_rng(int(self.day))

    @property
    def groups(self) -> Groups | None:
        return self._groups and self._groups.matching(self.susceptible, self.infected)

    @property
    def is_of_a_run(self) -> bool:
        return not (self._sources is None or isinstance(self._sources, _Given))

    def _replace(self, /, reports: Reports | None = None, **changes: Any) -> Self:
        seen = super()._replace(**changes)
        seen._sources = self._sources if reports is None else _Given(reports, self.rng)
        seen._groups = self._groups
        return seen

    __replace__ = _replace

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes the reports along, and not the run that they come from."""
        sources = self._sources and _Given(self.reports, self.rng)
        return {"_sources": sources, "_groups": self._groups}


def observation(
    fields: tuple[Any, ...], sources: Sources | None, groups: Groups | None = None
) -> Observation:
    """What a run shows its policy."""
    seen = tuple.__new__(Observation, fields)
    seen._sources, seen._groups = sources, groups
    return seen


Policy = Callable[[Observation], Answer]
"""A function from an `Observation` to `Orders`. Each run gets a fresh copy, so it may have memory.

It may return a plain number instead: a lockdown of that depth, as the model defines one. In a
declared model it may return `GroupOrders`.
"""


@dataclass(frozen=True)
class Constant:
    """The same lockdown depth, or the same orders, on every day.

    Parameters
    ----------
    level : Orders, GroupOrders or float, default 0
        The orders, or the depth of a lockdown. Depth 0 is no policy.

    Examples
    --------
    >>> _, unmitigated = epiplan.mean_field("lockdown", epiplan.Constant(0))
    >>> _, locked = epiplan.mean_field("lockdown", epiplan.Constant(0.5))
    >>> locked["deaths_pct"] < unmitigated["deaths_pct"]
    True
    """

    level: Answer = 0.0

    def __call__(self, seen: Observation) -> Answer:
        return self.level


@dataclass(frozen=True)
class Schedule:
    """An open-loop plan: orders by date, whatever is seen.

    Parameters
    ----------
    days : sequence of float
        The rising days on which the orders change. There is no lockdown before the first.
    levels : sequence of Orders, GroupOrders or float
        The orders, or the lockdown depth, that hold from each of those days.

    Examples
    --------
    >>> plan = epiplan.Schedule(days=[20, 80], levels=[0.6, 0.0])
    >>> [plan(epiplan.Observation(day, 0.9, 0.1)) for day in (0, 20, 79, 80)]
    [0.0, 0.6, 0.6, 0.0]
    """

    days: Sequence[float]
    levels: Sequence[Answer]

    def __post_init__(self) -> None:
        if len(self.days) != len(self.levels):
            raise InputError(
                f"a schedule has {len(self.days)} days and {len(self.levels)} levels; "
                "give one level for each day"
            )
        for earlier, later in pairwise(self.days):
            if later <= earlier:
                raise InputError(f"a schedule's days must rise, but {later:g} follows {earlier:g}")

    def __call__(self, seen: Observation) -> Answer:
        begun = bisect_right(self.days, seen.day + 1e-9)
        return self.levels[begun - 1] if begun else 0.0


@dataclass(frozen=True)
class Threshold(HasMemory):
    """A feedback policy that locks down while many people are infected, or are reported to be.

    Parameters
    ----------
    level : float
        The depth of the lockdown.
    on : float
        The lockdown starts when the trigger reaches this.
    off : float
        It is lifted when the trigger falls below this, which is at most `on`.
    trigger : {"infected", "cases"}, default "infected"
        The true infected share, or the last week's reported cases for each 100,000 people.
    least_days : float, default 0
        A lockdown lasts at least this long.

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
    trigger: Literal["infected", "cases"] = "infected"
    least_days: float = 0.0
    _last_open_day: float = field(default=0.0, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.off > self.on:
            raise InputError(f"a threshold rule's off ({self.off:g}) is above its on ({self.on:g})")
        if self.trigger not in ("infected", "cases"):
            raise InputError(
                f'a threshold rule\'s trigger is {self.trigger!r}; it must be "infected" or "cases"'
            )
        if not self.least_days >= 0:
            raise InputError(f"a threshold rule's least_days ({self.least_days:g}) is below 0")

    def __call__(self, seen: Observation) -> float:
        # Every model sends at least `level` of some group home in a lockdown of that depth.
        locked = seen.day > 0 and seen.previous.most_home >= self.level - 1e-12
        if self.least_days and not locked:
            object.__setattr__(self, "_last_open_day", seen.day)
        elif self.least_days and seen.day < self._last_open_day + self.least_days - 1e-9:
            return self.level
        measure = seen.reports.weekly_cases_per_100k if self.trigger == "cases" else seen.infected
        return self.level if measure >= (self.off if locked else self.on) else 0.0
