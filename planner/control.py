"""A policy in charge of one run: what it is shown, and what is kept from it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from planner.copies import HasMemory, fresh, pickled
from planner.measures.attached import Carried, Intervention, WithMeasures, carrying
from planner.policy import Answer, Observation, Orders, Policy, Reports, observation
from planner.settings import InputError
from planner.surveillance.reporting import Events, Reporter, StreamKey
from planner.trajectory import State

POLICY_STREAM = 3
"""Follows the seed and the replicate in the key of a policy's own random numbers."""


@dataclass(frozen=True)
class Named(HasMemory):
    """A user's policy, with the name under which a study runs it."""

    name: str
    policy: Policy

    def __call__(self, seen: Observation) -> Answer:
        return self.policy(seen)


@dataclass(frozen=True)
class NamedIntervention(HasMemory):
    """A user's intervention, with the name under which a study runs it."""

    name: str
    intervention: Intervention

    def step(self, people: Any, /) -> object:
        return self.intervention.step(people)


def unnamed(intervention: Intervention) -> Intervention:
    if isinstance(intervention, NamedIntervention):
        return intervention.intervention
    return intervention


def intervention_name(intervention: Intervention) -> str:
    if isinstance(intervention, NamedIntervention):
        return intervention.name
    return type(intervention).__name__


def name_of(policy: Policy) -> str:
    if isinstance(policy, Named):
        return policy.name
    if isinstance(policy, ReportsOnly | WithMeasures):
        return name_of(policy.policy)
    function = getattr(policy, "func", policy)
    return str(getattr(function, "__name__", type(function).__name__))


def taken_apart(policy: Policy) -> tuple[Policy, Carried]:
    """What gives a policy's orders, and what it carries besides."""
    if not isinstance(policy, WithMeasures | Named | ReportsOnly):
        return policy, Carried()
    inner, carried = taken_apart(policy.policy)
    if isinstance(policy, WithMeasures):
        measures, interventions = policy.carried
        return inner, Carried(carried.measures + measures, carried.interventions + interventions)
    return replace(policy, policy=inner) if any(carried) else policy, carried


def raised_by_policy(error: BaseException) -> bool:
    """Such an error is in the user's code, so its traceback is wanted, whatever its type."""
    return hasattr(error, "policy_day")


def blame(error: Any, culprit: str, day: float) -> None:
    """The error keeps its type, so that a caller can still catch it."""
    where = f"{culprit} failed on day {day:g}"
    error.policy_day = day
    if len(error.args) <= 1 and all(isinstance(each, str) for each in error.args):
        error.args = (": ".join([where, *error.args]),)
    if where not in str(error):
        error.add_note(where)


@dataclass
class _Sources:
    reporter: Reporter
    events_of: Callable[[int], Events]
    key: StreamKey
    step: int

    @cached_property
    def reports(self) -> Reports:
        return self.reporter.reports(self.step, self.events_of)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([*self.key, POLICY_STREAM, self.step])


class Controller:
    """Asks a fresh copy of a policy for its orders, on the agents and on the mean field alike.

    `key` is the seed and the replicate.
    """

    def __init__(
        self, policy: Policy, reporter: Reporter, key: StreamKey, hold_days: float
    ) -> None:
        if not callable(policy):
            raise InputError(
                f"a policy must be a function of an Observation, and not {repr(policy)[:60]}"
            )
        # A study's runs may be anywhere, so they share nothing with the caller's object.
        rule, (_, interventions) = taken_apart(policy)
        strictly = any(isinstance(x, Named | NamedIntervention) for x in (rule, *interventions))
        self.policy, self.carried = taken_apart(fresh(policy, strictly=strictly))
        """They are copied together, so that a policy can steer its own interventions."""
        self.orders = Orders()
        """Those in force."""
        self._reporter, self._key, self._hold_days = reporter, key, hold_days

    def __getstate__(self) -> dict[str, Any]:
        """A function with memory of its own has no name by which `pickle` could find it."""
        return vars(self) | {"policy": pickled((self.policy, self.carried)), "carried": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        policy, carried = cloudpickle.loads(state["policy"])
        vars(self).update(state, policy=policy, carried=carried)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Controller":
        policy = carrying(self.policy, self.carried)
        twin = Controller(policy, copy.deepcopy(self._reporter), self._key, self._hold_days)
        twin.orders = self.orders
        return twin

    def observe(
        self,
        step: int,
        day: float,
        state: State,
        vaccine_available: bool,
        events_of: Callable[[int], Events],
    ) -> Observation:
        fields = (day, *state, vaccine_available, self.orders, self._hold_days)
        sources = _Sources(self._reporter, events_of, self._key, step)
        return observation(fields, sources, state.groups)

    def ask(self, seen: Observation) -> Answer:
        try:
            return self.policy(seen)
        except Exception as error:
            blame(error, f"the policy {name_of(self.policy)!r}", seen.day)
            raise


class Reported:
    """All of an observation that a government has. It holds no way back to the rest."""

    __slots__ = ("day", "hold_days", "previous", "reports", "rng", "vaccine_available")
    day: float
    hold_days: float
    previous: Orders
    reports: Reports
    rng: np.random.Generator
    vaccine_available: bool

    def __init__(self, seen: Observation, *, with_rng: bool = True) -> None:
        for name in self.__slots__:
            if with_rng or name != "rng":
                setattr(self, name, getattr(seen, name))

    def __getattr__(self, name: str) -> NoReturn:
        if name in (*State._fields, "groups"):
            # Not an AttributeError, which `getattr` with a default would swallow.
            raise InputError(
                f"seen.{name} is a true share, which reports_only hides; use seen.reports"
            )
        raise AttributeError(f"under reports_only, seen has {', '.join(self.__slots__)}; no {name}")


@dataclass(frozen=True)
class ReportsOnly(HasMemory):
    policy: Callable[[Any], Answer]

    def __call__(self, seen: Observation) -> Answer:
        return self.policy(Reported(seen))


def reports_only(policy: Policy) -> Policy:
    """Hide the true shares from a policy, so that it cannot use them by mistake.

    It still sees `day`, `reports`, `previous`, `vaccine_available`, `hold_days` and `rng`.

    Parameters
    ----------
    policy : Policy
        Your rule. Reading a true share is an `InputError` that names it.

    Returns
    -------
    Policy
        The same rule. This also serves as a decorator.

    Examples
    --------
    >>> @epiplan.reports_only
    ... def careful(seen):
    ...     return 0.5 if seen.reports.weekly_cases_per_100k > 500 else 0.0
    >>> path, _ = epiplan.mean_field("lockdown", careful, surveillance={"case_share": 0.3})
    >>> float(path["home_unknown"].max())
    0.5
    """
    return ReportsOnly(policy)
