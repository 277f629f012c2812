"""The planner's rule, given only an estimate of the present from the reports."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

from planner.control import Reported
from planner.copies import HasMemory
from planner.estimation.tracking import Estimate, Tracker
from planner.model import Solution
from planner.policy import Answer, Observation, Orders, Policy, Reports, observation
from planner.registry import get_model, shared_solution
from planner.settings import InputError, Settings, scaled
from planner.surveillance.settings import Surveillance

GRID_STEP = 0.05
"""The planner is solved for transmissions that lie this far apart in their logarithm."""


@lru_cache(maxsize=128)
def _solution(model: str, params: Settings, node: int) -> Solution:
    """The planner's at that node of the grid, or else at the nearest that has one."""
    if node == 0:
        return shared_solution(model, params)
    problem = get_model(model)
    nearer = partial(_solution, model, params, node - (1 if node > 0 else -1))
    try:
        changed = scaled(params, problem.transmission, math.exp(node * GRID_STEP))
        return problem.solve_near(params.replace(**changed), nearer)
    except InputError:
        return nearer()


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
        node = round(math.log(estimate.transmission) / GRID_STEP)
        rule = _solution(self.model, self.params, node).policy
        fields = known.day, *state, known.vaccine_available, known.previous, known.hold_days
        believed = observation(fields, None, state.groups)
        return (self.adjust(rule) if self.adjust else rule)(believed)

    def _catch_up(self, known: Reported) -> None:
        """Orders that changed within one of the filter's spans count as their mean."""
        tracker = self._tracker
        if known.day > 0:
            self._given.append(known.previous)
        spans = int(known.day / tracker.span_days + 1e-9)
        if due := spans - tracker.spans - len(self._waiting):
            self._waiting += [known.previous.mean_of(self._given)] * due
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
