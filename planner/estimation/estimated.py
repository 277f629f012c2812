"""The planner's rule, given only an estimate of the present from the reports."""

import math
from collections.abc import Callable
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from planner.control import Reported
from planner.copies import HasMemory
from planner.estimation.tracking import (
    CASE_SHARE,
    INFECTED,
    SUSCEPTIBLE,
    TRANSMISSION,
    Beliefs,
    Tracker,
    scaled_transmission,
)
from planner.policy import Observation, Orders, Policy
from planner.registry import get_model
from planner.settings import InputError, Settings
from planner.surveillance.settings import Surveillance
from planner.trajectory import State

DRIFTS = (0.0, 0.01, 0.04)
"""A filter runs for each of these daily standard deviations of the logarithm of transmission."""
SWITCH_PER_DAY = 0.001
"""The chance that a filter which has been wrong becomes the right one."""
GRID_STEP = 0.05
"""The planner is solved for transmissions that lie this far apart in their logarithm."""
BAND_Z = NormalDist().inv_cdf(0.95)


class Estimate(NamedTuple):
    """What the policy believed when it gave a day's orders."""

    day: float
    infected: float
    infected_low: float
    infected_high: float
    """With `infected_low`, a 90% band."""
    susceptible: float
    transmission: float
    """As a factor on the believed transmission."""
    case_share: float
    """As a factor on the believed share."""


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

    def __call__(self, seen: Observation) -> Orders | float:
        known = Reported(seen)
        del seen
        if not self.estimates or known.day <= self.estimates[-1].day:
            self._begin(known)
        self._catch_up(known)
        state, estimate = self._estimate(known.day)
        self.estimates.append(estimate)
        rule = _rule(self.model, self.params, round(math.log(estimate.transmission) / GRID_STEP))
        believed = Observation(
            known.day, *state, known.vaccine_available, known.previous, known.hold_days
        )
        return (self.adjust(rule) if self.adjust else rule)(believed)

    def _begin(self, known: Reported) -> None:
        model = get_model(self.model)
        beliefs, self._population = (
            Beliefs(model, self.params, self.surveillance),
            known.reports.population,
        )
        self._span_days, self._spans = round(model.period_days or 1), 0
        self._trackers = [Tracker(beliefs, self._population, self._span_days, d) for d in DRIFTS]
        self._weights = np.full(len(DRIFTS), 1 / len(DRIFTS))
        self._given: list[Orders] = []
        self.estimates = []

    def _catch_up(self, known: Reported) -> None:
        """Orders that changed within a span count as their mean."""
        if known.day > 0:
            self._given.append(known.previous)
        due = int(known.day / self._span_days + 1e-9)
        if due == self._spans:
            return
        orders = Orders(*(sum(given) / len(given) for given in zip(*self._given, strict=True)))
        for _ in range(due - self._spans):
            fits = np.array([each.step(orders, known.reports) for each in self._trackers])
            weights = (self._weights + SWITCH_PER_DAY * self._span_days) * np.exp(fits - fits.max())
            self._weights = weights / weights.sum()
        self._spans, self._given = due, []

    def _estimate(self, day: float) -> tuple[State, Estimate]:
        """The filters' mixture, by its mean and variance."""
        means = np.array([each.mean[: CASE_SHARE + 1] for each in self._trackers])
        mean = self._weights @ means
        variances = [each.covariance[INFECTED, INFECTED] for each in self._trackers]
        variance = self._weights @ (variances + (means[:, INFECTED] - mean[INFECTED]) ** 2)
        best = self._trackers[int(self._weights.argmax())]
        state = best.state_at(mean[SUSCEPTIBLE], mean[INFECTED])
        spread = math.exp(min(BAND_Z * math.sqrt(max(variance, 0.0)), 50))
        low, high = state.infected / spread, min(state.infected * spread, 1.0)
        factors = math.exp(mean[TRANSMISSION]), math.exp(mean[CASE_SHARE])
        if state.infected * self._population < 0.5:
            state = state._replace(infected=0.0, known_infected=0.0)
        if low * self._population < 1:
            low = 0.0
        return state, Estimate(day, state.infected, low, high, state.susceptible, *factors)
