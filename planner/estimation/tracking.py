"""An extended Kalman filter on any model's law of motion, fed with reported cases and deaths."""

import math
from typing import Any, NamedTuple

import numpy as np

from planner.estimation.kalman import predict, update
from planner.model import Model
from planner.policy import Orders, Reports
from planner.settings import Settings
from planner.surveillance.settings import Surveillance, lag_weights
from planner.trajectory import Floats, State
from planner.units import WEEK_DAYS

TRANSMISSION, SUSCEPTIBLE, INFECTED, CASE_SHARE, DEATH_SHARE, FIRST_RING = range(6)
"""Rows of the state. The susceptible share is a logit, and the rest are logarithms. Transmission
and the reporting shares are factors on the believed ones."""
MOVING = 3
"""The first rows, on which a step depends."""

PRIOR_LOG_SD = {TRANSMISSION: 0.25, INFECTED: 0.7, CASE_SHARE: 0.4, DEATH_SHARE: 0.1}
LIMITS = {TRANSMISSION: 1.5, SUSCEPTIBLE: 25.0, CASE_SHARE: 5.0, DEATH_SHARE: 5.0}
MOST_DISPERSION = 200.0
"""No model explains a day's reports more closely than this, however exact they are."""
FEWEST_CASES = 0.2
"""In people. Below this the epidemic is over, but the filter stays ready for another."""
DELAY_TAIL, NUDGE, TINY = 1e-3, 1e-5, 1e-200


class Beliefs(NamedTuple):
    """The centres of the priors."""

    model: Model[Any]
    params: Settings
    surveillance: Surveillance


class _Ring(NamedTuple):
    share_row: int
    row: int
    weights: Floats
    share: float


def _span_weights(delay: Any, span_days: int) -> Floats:
    daily = lag_weights(delay, span_days)
    weights = np.add.reduceat(daily, np.arange(0, daily.size, span_days))
    return weights[: np.searchsorted(np.cumsum(weights), 1 - DELAY_TAIL) + 1]


def _logit(share: float) -> float:
    return math.log(max(share, TINY)) - math.log(max(1 - share, TINY))


def scaled_transmission(model: Model[Any], params: Settings, factor: float) -> dict[str, float]:
    return {name: factor * getattr(params, name) for name in model.transmission}


class Tracker:
    """Moves a span at a time: a day, or the period of a model in discrete time.

    The logarithm of transmission is a random walk, with a standard deviation of `drift` in a day.
    """

    def __init__(self, beliefs: Beliefs, population: int, span_days: int, drift: float) -> None:
        self._beliefs, self._population, self._span_days = beliefs, population, span_days
        self._drift, self._spans = drift, 0
        given = beliefs.surveillance
        self._weekdays = given.weekday_factors()
        self._dispersion = span_days * min(given.dispersion or math.inf, MOST_DISPERSION)
        cases, deaths = (
            _span_weights(delay, span_days)
            for delay in (given.case_delay_days, given.death_delay_days)
        )
        self._rings = (
            _Ring(CASE_SHARE, FIRST_RING, cases, given.counted_share),
            _Ring(DEATH_SHARE, FIRST_RING + cases.size, deaths, given.death_share),
        )
        self.mean = np.zeros(FIRST_RING + cases.size + deaths.size)
        self.covariance = np.zeros((self.mean.size, self.mean.size))
        self._forecast = beliefs.model.start(beliefs.params)
        """Lends the stocks that no report tells of, such as who is known."""
        self._begin()

    def _begin(self) -> None:
        start = self._forecast
        infected = max(start.infected, 1 / self._population)
        susceptible = min(max(start.susceptible - (infected - start.infected), 1e-9), 1 - 1e-9)
        self.mean[[SUSCEPTIBLE, INFECTED]] = _logit(susceptible), math.log(infected)
        for row, deviation in PRIOR_LOG_SD.items():
            self.covariance[row, row] = deviation**2
        # Any further first cases come from the susceptible.
        tied = np.array([-min(infected / (susceptible * (1 - susceptible)), 1.0), 1.0])
        both = slice(SUSCEPTIBLE, INFECTED + 1)
        self.covariance[both, both] = np.outer(tied, tied) * PRIOR_LOG_SD[INFECTED] ** 2

    def state_at(self, logit_susceptible: float, log_infected: float) -> State:
        infected, forecast = math.exp(log_infected), self._forecast
        susceptible = 1 / (1 + math.exp(-logit_susceptible))
        removed = max(1 - susceptible - infected, 0.0)
        recovered = removed - min(forecast.dead, removed)
        known = forecast.known_infected / forecast.infected if forecast.infected else 0.0
        unknown = forecast.unknown_recovered / forecast.recovered if forecast.recovered else 0.0
        dead = removed - recovered
        return State(susceptible, infected, recovered, dead, known * infected, unknown * recovered)

    def step(self, orders: Orders, reports: Reports) -> float:
        """Live through a span under `orders`. Returns the log likelihood of its reports."""
        self._predict(orders)
        days = slice(self._spans * self._span_days, (self._spans + 1) * self._span_days)
        weekday = self._weekdays[days.start % WEEK_DAYS] if self._span_days == 1 else 1.0
        likelihood = 0.0
        for ring, counts in zip(self._rings, (reports.cases, reports.deaths), strict=True):
            if counts.size >= days.stop and math.isfinite(count := float(counts[days].sum())):
                likelihood += update(
                    self.mean,
                    self.covariance,
                    ring.share_row,
                    ring.row,
                    ring.weights,
                    self._spans,
                    float(ring.share * weekday * self._population),
                    max(count, 0.0),
                    self._dispersion,
                )
        self._keep_possible()
        self._spans += 1
        return likelihood

    def _move(self, point: list[float], orders: Orders) -> tuple[list[float], State, float]:
        """The rows that a step changes, the state that follows, and the new infections."""
        model, believed, surveillance = self._beliefs
        factor = math.exp(point[TRANSMISSION])
        params = believed.model_copy(update=scaled_transmission(model, believed, factor))
        state = self.state_at(point[SUSCEPTIBLE], point[INFECTED])
        following, activity = model.advance(params, state, orders, float(self._span_days))
        events = model.events(params, state, orders, activity, first=self._spans == 0)
        cases = events.diagnoses if surveillance.case_share is None else events.infections
        logs = [math.log(max(x, TINY)) for x in (following.infected, cases, events.deaths)]
        return [_logit(following.susceptible), *logs], following, events.infections

    def _predict(self, orders: Orders) -> None:
        point = self.mean[:MOVING].tolist()
        centre, following, infections = self._move(point, orders)
        nudged = [
            self._move([x + NUDGE * (row == k) for k, x in enumerate(point)], orders)[0]
            for row in range(MOVING)
        ]
        jacobian = np.clip((np.array(nudged) - centre).T / NUDGE, -100, 100, order="C")
        slots = [ring.row + self._spans % ring.weights.size for ring in self._rings]
        rows = np.array([SUSCEPTIBLE, INFECTED, *slots])
        noise = self._chance(math.exp(point[INFECTED]), following, infections)
        predict(self.covariance, rows, jacobian, noise)
        self.mean[rows], self._forecast = centre, following
        # Without news, doubt about transmission returns to its prior, and goes no further.
        room = PRIOR_LOG_SD[TRANSMISSION] ** 2 - self.covariance[TRANSMISSION, TRANSMISSION]
        added = min(self._drift**2 * self._span_days, max(room, 0.0))
        self.covariance[TRANSMISSION, TRANSMISSION] += added

    def _chance(self, infected: float, following: State, infections: float) -> Floats:
        """The covariance that comes of infections and recoveries being Poisson counts."""
        people = self._population
        new, ended = people * infections, people * (infected + infections - following.infected)
        # One more person in each count keeps the effect of a single event within reason.
        susceptible, left = people * following.susceptible, people * following.infected + 1
        by_share = self._beliefs.surveillance.case_share is not None
        of_infection = np.array(
            [
                -1 / (susceptible + 1) - 1 / (people - susceptible + 1),
                1 / left,
                by_share / (new + 1),
                0.0,
            ]
        )
        noise = max(new, 0.0) * np.outer(of_infection, of_infection)
        noise[1, 1] += max(ended, 0.0) / left**2
        return noise

    def _keep_possible(self) -> None:
        mean, covariance = self.mean, self.covariance
        for row, limit in LIMITS.items():
            mean[row] = min(max(mean[row], -limit), limit)
        least = math.log(FEWEST_CASES / self._population)
        if mean[INFECTED] < least:
            covariance[INFECTED] = covariance[:, INFECTED] = 0
            mean[INFECTED], covariance[INFECTED, INFECTED] = least, 1.0
        mean[INFECTED] = min(mean[INFECTED], -1e-9)
        mean[SUSCEPTIBLE] = min(mean[SUSCEPTIBLE], -_logit(math.exp(mean[INFECTED])))
        np.minimum(mean[FIRST_RING:], 0.0, out=mean[FIRST_RING:])
