"""A policy with the measures and the interventions that it carries."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, Protocol

from planner.copies import HasMemory
from planner.measures.settings import Measure
from planner.policy import Answer, Observation, Policy
from planner.settings import InputError


class Intervention(Protocol):
    """The user's own way of acting on people. Only agents have people."""

    def step(self, people: Any, /) -> object: ...


class Carried(NamedTuple):
    measures: tuple[Measure, ...] = ()
    """With days, and no dates."""
    interventions: tuple[Intervention, ...] = ()


@dataclass(frozen=True)
class WithMeasures(HasMemory):
    """A run takes this apart before it begins."""

    policy: Policy
    carried: Carried

    def __call__(self, seen: Observation) -> Answer:
        if not isinstance(seen, Observation) or seen.is_of_a_run:
            raise InputError(
                "it calls a policy that has measures, which would be lost; apply with_measures to "
                "the outer policy instead"
            )
        return self.policy(seen)


def carrying(policy: Policy, carried: Carried) -> Policy:
    return WithMeasures(policy, carried) if any(carried) else policy


def is_intervention(item: object) -> bool:
    return not isinstance(item, type) and callable(getattr(item, "step", None))


def checked(interventions: Iterable[object]) -> tuple[Intervention, ...]:
    """One intervention by itself stands for a list of one."""
    if is_intervention(interventions) or isinstance(interventions, type):
        interventions = [interventions]
    if isinstance(interventions, str | Mapping) or not isinstance(interventions, Iterable):
        raise InputError(f"interventions is {repr(interventions)[:60]}; it must be a list")
    listed: tuple[Any, ...] = tuple(interventions)
    for item in listed:
        if isinstance(item, type) and hasattr(item, "step"):
            name = item.__name__
            raise InputError(f"the intervention {name} is a class; give an object, as in {name}()")
        if isinstance(item, Mapping | Measure):
            raise InputError(
                f"{repr(item)[:60]} is a measure, and not an intervention; give it to a policy, "
                "as in with_measures(policy, [measure])"
            )
        if not is_intervention(item):
            raise InputError(
                f"an intervention must have a method step(people), and {repr(item)[:60]} has none"
            )
    return listed


def with_measures(
    policy: Policy,
    measures: Sequence[Mapping[str, Any] | Intervention],
    *,
    start_date: date | None = None,
) -> Policy:
    """A policy that also closes settings, shields or vaccinates people, or starts a programme.

    Parameters
    ----------
    policy : Policy
        What gives the orders. `Constant(0)` gives none.
    measures : list
        Dicts with the keys of a scenario's `measures`, and interventions of your own.
    start_date : datetime.date, optional
        The date of day 0, for measures that have dates.

    Returns
    -------
    Policy
        For `Simulation`, `mean_field` or any study.

    Examples
    --------
    >>> masks = epiplan.with_measures(epiplan.Constant(0), [{"transmission": 0.5, "from_day": 20}])
    >>> _, metrics = epiplan.mean_field("lockdown", masks)
    >>> round(metrics["attack_pct"])
    78
    """
    if not callable(policy):
        raise InputError(f"with_measures takes a policy first, and not {repr(policy)[:60]}")
    listed: Sequence[Any] = measures if isinstance(measures, list | tuple) else [measures]
    built_in, own = [], []
    for number, item in enumerate(listed):
        if isinstance(item, Mapping | Measure):
            where = f"measures.{number}"
            built_in.append(Measure.parse(dict(item), where).in_days(start_date, where))
        else:
            own.append(item)
    return carrying(policy, Carried(tuple(built_in), checked(own)))
