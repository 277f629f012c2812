"""The planner's rule, given only an estimate of the present from the reports."""

import math
from collections.abc import Callable
from functools import lru_cache

from planner.control import Reported
from planner.copies import HasMemory
from planner.estimation.tracking import Estimate, Tracker, scaled_transmission
from planner.policy import Answer, Observation, Orders, Policy, Reports
from planner.registry import get_model
from planner.settings import InputError, Settings
from planner.surveillance.settings import Surveillance

GRID_STEP = 0.05
"""The planner is solved for transmissions that lie this far apart in their logarithm."""


@lru_cache(maxsize=128)
def _rule(model: str, params: Settings, node: int) -> Policy:
    """The planner's at that node of the grid, or else at the nearest that has a solution."""
    problem = get_model(model)
    try:
        changed = scaled_transmission(problem, params, math.exp(node * GRID_STEP))
        return problem.solve(params.replace(**changed)).policy
    except InputError:
        if node == 0:
            raise
        return _rule(model, params, node - (1 if node > 0 else -1))


class Estimated(HasMemory):
    """Certainty equivalence: the planner acts as if the estimated state and transmission were true.

    `adjust` changes each of the planner's rules before it is used.
    """

    def __init__(
        self,
        model: str,
        params: Settings,
        surveillance: Surveillance,
        adjust: Callable[[Policy], Policy] | None = None,
    ) -> None:
        self.model, self.params, self.surveillance = model, params, surveillance
        self.adjust = adjust
        self.estimates: list[Estimate] = []

    def __call__(self, seen: Observation) -> Answer:
        return self._orders(Reported(seen, with_rng=False))

    def _orders(self, known: Reported) -> Answer:
        if not self.estimates or known.day <= self.estimates[-1].day:
            model, population = get_model(self.model), known.reports.population
            self._tracker = Tracker(model, self.params, self.surveillance, population)
            self._given: list[Orders] = []
            self._waiting: list[Orders] = []
            self.estimates = []
        self._catch_up(known)
        if not self._waiting:
            self._latest = self._tracker.estimate(known.day)
        state, estimate = self._latest
        self.estimates.append(estimate._replace(day=known.day))
        rule = _rule(self.model, self.params, round(math.log(estimate.transmission) / GRID_STEP))
        believed = Observation(
            known.day, *state, known.vaccine_available, known.previous, known.hold_days
        )
        return (self.adjust(rule) if self.adjust else rule)(believed)

    def _catch_up(self, known: Reported) -> None:
        """Orders that changed within one of the filter's spans count as their mean."""
        tracker = self._tracker
        if known.day > 0:
            self._given.append(known.previous)
        spans = int(known.day / tracker.span_days + 1e-9)
        if due := spans - tracker.spans - len(self._waiting):
            orders = Orders(*(sum(each) / len(each) for each in zip(*self._given, strict=True)))
            self._waiting += [orders] * due
            self._given = []
        if not self._is_quiet(known.reports):
            while self._waiting:
                tracker.step(self._waiting.pop(0), known.reports)

    def _is_quiet(self, reports: Reports) -> bool:
        """With nobody infected and nothing reported, the filter's work can wait."""
        if not self.estimates or self.estimates[-1].infected:
            return False
        since = self._tracker.spans * self._tracker.span_days
        histories = reports.cases, reports.deaths, reports.positives
        return not any(each[since:].any() for each in histories)
