"""What a mean field can follow of each measure. It has no ages, layers, tests or tracers."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from planner.measures.settings import POOL_LAYER, TIMES, Measure
from planner.policy import Orders
from planner.trajectory import Activity, State

Advance = Callable[[float, State, Orders], tuple[State, Activity]]
"""One step of a model's law of motion, with its transmission multiplied by the first argument."""


def as_followed(measure: Measure, layers: Sequence[str]) -> Measure | None:
    """What a mean field can follow of it, which may be only its price. `layers` are the agents'.

    Doses for everyone go at random, whoever should come first.
    """
    if measure.doses_per_day is not None and measure.ages is None:
        return measure.model_copy(update={"priority": "random"})
    if measure.transmission is not None and set(measure.layers or layers) >= set(layers):
        return measure.model_copy(update={"layers": None})
    everyone_home = measure.stay_home is not None and measure.ages is None
    if everyone_home or list(layers) == [measure.close] == [POOL_LAYER]:
        return measure
    priced = {key: getattr(measure, key) for key in (*TIMES, "cost_per_person_day")}
    return Measure(transmission=1.0, **priced) if measure.cost_per_person_day else None


def followed(measures: Iterable[Measure], layers: Sequence[str]) -> tuple[Measure, ...]:
    return tuple(filter(None, (as_followed(each, layers) for each in measures)))


class Effects(NamedTuple):
    """What a mean field records of one step, once any measure has acted on it."""

    kept_home: float = 0.0
    community_closed: float = 0.0
    measure_doses: float = 0.0
    measure_cost: float = 0.0
    transmission_cut: float = 0.0
    """One less the factor on transmission."""
    protected: float = 0.0
    """The susceptible whom doses made immune, as the step began."""


def _mixed(one: float, one_size: float, other: float, other_size: float) -> float:
    """The mean of two shares, by the sizes of their groups."""
    one_size, other_size = max(one_size, 0.0), max(other_size, 0.0)
    total = one_size + other_size
    return (one * one_size + other * other_size) / total if total > 0 else one


class Follower:
    """Applies `followed` measures to one mean field, and remembers who has yet to have a dose."""

    def __init__(self, immunity_is_known: bool, days: float) -> None:
        self._immunity_is_known, self._days = immunity_is_known, days
        self._undosed = dict.fromkeys(("susceptible", "infected", "unknown", "recovered"), 1.0)
        """As shares of the susceptible, the undiagnosed, the unknown immune and all the immune."""

    def advance(
        self, advance: Advance, state: State, orders: Orders, in_force: Sequence[Measure]
    ) -> tuple[State, Activity, Effects]:
        doses, susceptible = 0.0, state.susceptible
        for measure in in_force:
            if measure.doses_per_day:
                state, given = self._vaccinate(state, measure.doses_per_day, measure.efficacy)
                doses += given
        closed = max((each.share for each in in_force if each.close), default=0.0)
        kept = max((each.stay_home or 0.0 for each in in_force), default=0.0)
        factors = [each.transmission for each in in_force if each.transmission is not None]
        factor = math.prod(factors) * (1 - closed)
        following, activity = advance(factor, state, orders.keeping_home(kept))
        self._follow_flows(state, following, activity)
        return (
            following,
            activity._replace(vaccinations=activity.vaccinations + doses),
            Effects(
                kept_home=kept * (activity.at_work + activity.at_home),
                community_closed=closed * activity.at_work,
                measure_doses=doses,
                measure_cost=self._days * sum(each.cost_per_person_day for each in in_force),
                transmission_cut=1 - factor,
                protected=susceptible - state.susceptible,
            ),
        )

    def _vaccinate(self, state: State, per_day: float, efficacy: float) -> tuple[State, float]:
        undosed = self._undosed
        waiting = undosed["susceptible"] * state.susceptible
        eligible = waiting + undosed["unknown"] * state.unknown_recovered
        eligible += undosed["infected"] * max(state.infected - state.known_infected, 0.0)
        if eligible <= 0:
            return state, 0.0
        reached = min(per_day * self._days / eligible, 1.0)
        protected = efficacy * reached * waiting
        unseen = 0.0 if self._immunity_is_known else protected
        left = max(state.susceptible - protected, 0.0)
        unknown = undosed["unknown"] * (1 - reached)
        self._undosed = {
            "susceptible": min(waiting * (1 - reached) / left, 1.0) if left else 0.0,
            "infected": undosed["infected"] * (1 - reached),
            "unknown": _mixed(unknown, state.unknown_recovered, 0.0, unseen),
            "recovered": _mixed(undosed["recovered"], state.recovered + state.dead, 0.0, protected),
        }
        state = state._replace(
            susceptible=left,
            recovered=state.recovered + protected,
            unknown_recovered=state.unknown_recovered + unseen,
        )
        return state, reached * eligible

    def _follow_flows(self, before: State, after: State, activity: Activity) -> None:
        """People take their doses, or the lack of one, from each state to the next."""
        susceptible, infected, unknown, recovered = self._undosed.values()
        new, undiagnosed = activity.new_infections, after.infected - after.known_infected
        candidates = before.susceptible + before.infected - before.known_infected
        by_order = min(activity.vaccinations / candidates, 1.0) if candidates > 0 else 0.0
        protected = by_order * before.susceptible
        waned = after.susceptible - before.susceptible + new + protected
        ended = max(before.infected + new - after.infected, 0.0)
        unnoticed = after.unknown_recovered - before.unknown_recovered
        immune = before.recovered + before.dead
        self._undosed = {
            "susceptible": _mixed(susceptible, after.susceptible - waned, recovered, waned),
            "infected": _mixed(infected * (1 - by_order), undiagnosed - new, susceptible, new),
            "unknown": _mixed(unknown, before.unknown_recovered, infected, unnoticed),
            "recovered": _mixed(_mixed(recovered, immune, infected, ended), immune, 0.0, protected),
        }
