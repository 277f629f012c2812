"""An extended Kalman filter on any model's law of motion, in interacting multiple model form.

One filter takes the model to be right. The others let transmission drift, and let only a part of
the infected be active, as under a latent period. The reports decide among them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from planner.copies import HasMemory
from planner.durations import Given
from planner.estimation.kalman import Bank, Ring, interact, predict, quantile, update
from planner.model import Model
from planner.policy import Orders, Reports
from planner.registry import get_model
from planner.settings import Settings, scaled
from planner.surveillance.reporting import Events
from planner.surveillance.settings import Surveillance, lag_weights
from planner.trajectory import Floats, State, with_groups
from planner.units import WEEK_DAYS

SUSCEPTIBLE, INFECTED, ACTIVE, TRANSMISSION, CASES, DEATHS, POSITIVES, FIRST_RING = range(8)
"""Rows of the state. The first is a logit, and the rest are logarithms. From `TRANSMISSION` on they
are factors on what is believed: transmission, and the share that each kind of report counts."""
MOVING = 4
"""A step depends on this many of the first rows."""
DRIFTING = [TRANSMISSION, DEATHS]

PRIOR_LOG_SD = {INFECTED: 0.7, TRANSMISSION: 0.25, CASES: 0.4, DEATHS: 0.1, POSITIVES: 0.25}
LIMITS = {SUSCEPTIBLE: 25, ACTIVE: 0.7, TRANSMISSION: 1.5, CASES: 6, DEATHS: 6, POSITIVES: 6}
FEWEST_CASES = 0.2
"""In people. Below this the epidemic is over, but the filter stays ready for another."""
TESTS_AGREE = 1.25
"""Positives count only while the reported tests are within this factor of the model's own."""
SWITCH_PER_DAY = 1e-4
DELAY_TAIL, NUDGE, TINY = 1e-3, 1e-5, 1e-100
BAND = (0.05, 0.95)


class Doubt(NamedTuple):
    """One filter's prior weight, and how wrong it takes the model to be."""

    weight: float
    drift_per_day: float
    active: float
    death_drift_per_day: float
    """These three are standard deviations of logarithms: of transmission, of the active share, and
    of the reported share of deaths. Deaths that come later than believed look like the last."""
    most_dispersion: float
    """However exact the reports are, it expects no closer fit than this."""


DOUBTS = (
    Doubt(0.75, drift_per_day=0.0, active=0.0, death_drift_per_day=0.0, most_dispersion=200),
    Doubt(0.05, drift_per_day=0.0, active=0.0, death_drift_per_day=0.1, most_dispersion=200),
    Doubt(0.1, drift_per_day=0.002, active=0.2, death_drift_per_day=0.0, most_dispersion=200),
    Doubt(0.04, drift_per_day=0.01, active=0.2, death_drift_per_day=0.05, most_dispersion=50),
    Doubt(0.04, drift_per_day=0.04, active=0.2, death_drift_per_day=0.0, most_dispersion=20),
    Doubt(0.02, drift_per_day=0.02, active=0.2, death_drift_per_day=0.05, most_dispersion=3),
)
DOUBTED_DEATHS_LOG_SD = 1.0
"""The prior of the filters in which their share drifts."""


class Estimate(NamedTuple):
    """What the filter believed on one day."""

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


def _span_weights(delay: Given, span_days: int) -> Floats:
    daily = lag_weights(delay, span_days)
    weights = np.add.reduceat(daily, np.arange(0, daily.size, span_days))
    return weights[: np.searchsorted(np.cumsum(weights), 1 - DELAY_TAIL) + 1]


def _rings(given: Surveillance, population: int, span_days: int) -> list[Ring]:
    """For cases, deaths and positives."""
    noisy = span_days * (given.dispersion or math.inf)
    most = np.array([doubt.most_dispersion for doubt in DOUBTS], np.float64)
    rings, row = [], FIRST_RING
    for share_row, delay, share, dispersion in (
        (CASES, given.case_delay_days, given.counted_share, noisy),
        (DEATHS, given.death_delay_days, given.death_share, noisy),
        (POSITIVES, 0.0, 1.0, math.inf),
    ):
        weights = _span_weights(delay, span_days)
        rings.append(
            Ring(share_row, row, weights, float(share * population), np.minimum(dispersion, most))
        )
        row += weights.size
    return rings


def _logit(share: float) -> float:
    return math.log(max(share, TINY) / max(1 - share, 1e-12))


class Tracker(HasMemory):
    """Moves a span at a time: a day, or the period of a model in discrete time.

    `params` and `surveillance` are the centres of its priors.
    """

    def __init__(
        self, model: Model[Any], params: Settings, surveillance: Surveillance, population: int
    ) -> None:
        self._model_name, self._params, self._population = model.name, params, population
        self._by_share = surveillance.case_share is not None
        self.span_days, self.spans = round(model.period_days or 1), 0
        self._weekdays = surveillance.weekday_factors().tolist()
        self._rings = _rings(surveillance, population, self.span_days)
        self._can_report = [False] * len(self._rings)
        self._forecast = model.start(params)
        """Lends the stocks that no report tells of, such as who is known, and in which group."""
        self._bank = self._prior(self._rings[-1].first_row + self._rings[-1].weights.size)
        drifts = [(doubt.drift_per_day, doubt.death_drift_per_day) for doubt in DOUBTS]
        self._drifts = self.span_days * np.array(drifts) ** 2
        self._priors = self._bank.covariances[:, DRIFTING, DRIFTING]
        self._limits = np.full(FIRST_RING, math.inf)
        self._limits[list(LIMITS)] = list(LIMITS.values())

    @property
    def _model(self) -> Model[Any]:
        """By name, since a model's functions can be neither copied nor pickled."""
        return get_model(self._model_name)

    def _prior(self, size: int) -> Bank:
        start, filters = self._forecast, len(DOUBTS)
        infected = min(max(start.infected, 1 / self._population), 1 - 1e-9)
        susceptible = max(min(start.susceptible, 1 - infected), 1e-9)
        means, covariances = np.zeros((filters, size)), np.zeros((filters, size, size))
        means[:, SUSCEPTIBLE], means[:, INFECTED] = _logit(susceptible), math.log(infected)
        for row, deviation in PRIOR_LOG_SD.items():
            covariances[:, row, row] = deviation**2
        covariances[:, ACTIVE, ACTIVE] = [doubt.active**2 for doubt in DOUBTS]
        doubting = [doubt.death_drift_per_day > 0 for doubt in DOUBTS]
        covariances[doubting, DEATHS, DEATHS] = DOUBTED_DEATHS_LOG_SD**2
        # Any further first cases come from the susceptible.
        tied = np.array([-min(infected / (susceptible * (1 - susceptible)), 1.0), 1.0])
        both = slice(SUSCEPTIBLE, INFECTED + 1)
        covariances[:, both, both] = np.outer(tied, tied) * PRIOR_LOG_SD[INFECTED] ** 2
        return Bank(np.array([doubt.weight for doubt in DOUBTS]), means, covariances)

    def _mean(self) -> list[float]:
        return list((self._bank.weights @ self._bank.means[:, :FIRST_RING]).tolist())

    def _state_at(self, logit_susceptible: float, log_infected: float) -> State:
        infected, forecast = math.exp(log_infected), self._forecast
        susceptible = min(1 / (1 + math.exp(-logit_susceptible)), 1.0)
        removed = max(1 - susceptible - infected, 0.0)
        dead = min(forecast.dead, removed)
        known = forecast.known_infected / forecast.infected if forecast.infected else 0.0
        unknown = forecast.unknown_recovered / forecast.recovered if forecast.recovered else 0.0
        recovered = removed - dead
        state = State(susceptible, infected, recovered, dead, known * infected, unknown * recovered)
        return with_groups(state, forecast.groups)

    def estimate(self, day: float) -> tuple[State, Estimate]:
        """The mean and the quantiles of the filters' mixture."""
        mean = self._mean()
        state = self._state_at(mean[SUSCEPTIBLE], mean[INFECTED])
        low, high = (math.exp(min(quantile(self._bank, INFECTED, chance), 0.0)) for chance in BAND)
        if state.infected * self._population < 0.5:
            state = state._replace(infected=0.0, known_infected=0.0)
        return state, Estimate(
            day,
            infected=state.infected,
            infected_low=low if low * self._population >= 1 else 0.0,
            infected_high=high,
            susceptible=state.susceptible,
            transmission=math.exp(mean[TRANSMISSION]),
            case_share=math.exp(mean[CASES]),
        )

    def step(self, orders: Orders, reports: Reports) -> None:
        """Live through a span under `orders`, and take in its reports."""
        interact(self._bank, SWITCH_PER_DAY * self.span_days)
        expected = self._predict(orders)
        first, last = self.spans * self.span_days, (self.spans + 1) * self.span_days
        histories = reports.cases, reports.deaths, reports.positives, reports.tests
        *counts, tests = (
            math.fsum(each[first:last]) if each.size >= last else math.nan for each in histories
        )
        weekday = self._weekdays[first % WEEK_DAYS] if self.span_days == 1 else 1.0
        # Where the cases are diagnoses, they include the positives.
        own_tests = self._by_share * expected.tests * self._population
        trusted = own_tests / TESTS_AGREE < tests < own_tests * TESTS_AGREE
        factors = weekday, weekday, float(trusted and expected.positives > 0)
        for k, (ring, count, factor) in enumerate(zip(self._rings, counts, factors, strict=True)):
            if self._can_report[k] and count >= 0 and factor * ring.scale > 0:
                update(self._bank, ring._replace(scale=factor * ring.scale), self.spans, count)
        self._keep_possible()
        self.spans += 1

    def _transmitting(self, log_factor: float) -> Settings:
        changed = scaled(self._params, self._model.transmission, math.exp(log_factor))
        return self._params.model_copy(update=changed)

    def _move(
        self, params: Settings, point: list[float], orders: Orders
    ) -> tuple[list[float], State, Events]:
        """The new values of the rows that a span changes, and the state and events behind them."""
        log_active = min(point[INFECTED] + point[ACTIVE], 0.0)
        state = self._state_at(point[SUSCEPTIBLE], log_active)
        following, activity = self._model.advance(params, state, orders, float(self.span_days))
        events = self._model.events(params, state, orders, activity, first=self.spans == 0)
        infected = math.exp(point[INFECTED]) - state.infected + following.infected
        flows = (
            max(infected, following.infected / 10),
            events.infections if self._by_share else events.diagnoses,
            events.deaths,
            events.positives,
        )
        values = [_logit(following.susceptible), *(math.log(max(x, TINY)) for x in flows)]
        return values, following, events

    def _predict(self, orders: Orders) -> Events:
        """All the filters share one linearisation, about their mixture."""
        point = self._mean()[:MOVING]
        params = self._transmitting(point[TRANSMISSION])
        values, following, events = self._move(params, point, orders)
        nudged = []
        for row in range(MOVING):
            near = [x + NUDGE * (k == row) for k, x in enumerate(point)]
            own = self._transmitting(near[row]) if row == TRANSMISSION else params
            nudged.append(self._move(own, near, orders)[0])
        slopes = ((np.array(nudged) - values) / NUDGE).T.clip(-100, 100).copy()
        slots = [ring.first_row + self.spans % ring.weights.size for ring in self._rings]
        noise = self._chance(math.exp(point[INFECTED]), math.exp(values[1]), following, events)
        rows = np.array([SUSCEPTIBLE, INFECTED, *slots])
        predict(self._bank, np.array(point), rows, np.array(values), slopes, noise)
        self._forecast = following
        flows = zip(self._can_report, values[2:], strict=True)
        self._can_report = [could or flow > math.log(TINY) for could, flow in flows]
        # Without news, doubt returns to its prior, and goes no further.
        covariances = self._bank.covariances
        room = np.maximum(self._priors - covariances[:, DRIFTING, DRIFTING], 0)
        covariances[:, DRIFTING, DRIFTING] += np.minimum(self._drifts, room)
        return events

    def _chance(self, before: float, after: float, following: State, events: Events) -> Floats:
        """The covariance that comes of infections and recoveries being Poisson counts."""
        people = self._population
        new, ended = people * events.infections, people * (before + events.infections - after)
        # One more person in each count keeps the effect of a single event within reason.
        susceptible, infected = people * following.susceptible, people * after + 1
        of_logit = -1 / (susceptible + 1) - 1 / (people - susceptible + 1)
        of_infection = np.array([of_logit, 1 / infected, self._by_share / (new + 1), 0.0, 0.0])
        noise = max(new, 0.0) * of_infection[:, None] * of_infection
        noise[1, 1] += max(ended, 0.0) / infected**2
        return noise

    def _keep_possible(self) -> None:
        _, means, covariances = self._bank
        head, least = means[:, :FIRST_RING], math.log(FEWEST_CASES / self._population)
        np.minimum(np.maximum(head, -self._limits), self._limits, out=head)
        for k, log_infected in enumerate(means[:, INFECTED].tolist()):
            if log_infected < least:
                covariances[k, INFECTED] = covariances[k, :, INFECTED] = 0
                covariances[k, INFECTED, INFECTED] = 1.0
            means[k, INFECTED] = log_infected = min(max(log_infected, least), -1e-9)
            means[k, SUSCEPTIBLE] = min(means[k, SUSCEPTIBLE], -_logit(math.exp(log_infected)))
