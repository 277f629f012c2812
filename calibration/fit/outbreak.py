"""The outbreak behind one set of reports, at any values, and the reports to be expected of it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import exprel, gammainc

from calibration.fit import dynamics
from calibration.fit.dynamics import DEATHS, INFECTIONS, INFECTIOUS, Disease, Stocks
from calibration.fit.observed import Observed
from calibration.fit.periods import FIRST_RATE, Values, rates_of
from calibration.fit.settings import FitSettings, TimeSeries
from planner.trajectory import Floats

COLUMN = {"cases": INFECTIONS, "active": INFECTIOUS, "deaths": DEATHS}
DELAY_SHAPE = 4
FORECAST_DAYS = 28
SHORTEST_LATENT_DAYS = 0.02
"""A shorter one would change nothing but the cost."""


@lru_cache(maxsize=8)
def delay_weights(mean_days: float) -> Floats:
    """The chance that a report comes 0, 1, ... days after an event at a random time of day."""
    if mean_days < 1e-9:
        return np.ones(1)
    days = np.maximum(np.arange(-1.0, 6 * mean_days + 3), 0)
    scaled = days * DELAY_SHAPE / mean_days
    area = days * gammainc(DELAY_SHAPE, scaled) - mean_days * gammainc(DELAY_SHAPE + 1, scaled)
    return np.maximum(np.diff(area, 2), 0)


def delay_name(measure: TimeSeries) -> str:
    return "death_delay_days" if measure == "deaths" else "delay_days"


def step_days(rates: Sequence[float]) -> float:
    """A step for the agents in which a case infects a quarter of a person at most."""
    steps = (1, 2, 4, 5, 10, 20, 50, 100)
    return 1 / next(n for n in steps if n >= 4 * max(rates))


class Outbreak:
    """The model of one set of reports. Its trajectories go on through the forecast."""

    def __init__(self, observed: Observed, settings: FitSettings) -> None:
        self.observed, self.settings, self.people = observed, settings, observed.population
        self.at_risk = self.people * (1 - settings.immune_share)
        firsts = [period.first_day for period in observed.periods]
        days = np.arange(observed.days + FORECAST_DAYS)
        self.period_of_day = np.searchsorted(firsts, days, "right") - 1

    def disease(self, values: Values) -> Disease:
        latent_days = values["latent_days"]
        return Disease(
            people=self.people,
            latent_days=latent_days if latent_days >= SHORTEST_LATENT_DAYS else 0.0,
            infectious_days=values["infectious_days"],
            fatality=values["fatality"],
            fatality_slope=values["fatality_slope"],
        )

    def rates(self, values: Values) -> list[float]:
        """Each period's transmission a day."""
        return rates_of(self.observed.periods, values, self.settings.lockdown_level)

    def daily_rates(self, values: Values) -> Floats:
        return np.array(self.rates(values))[self.period_of_day]

    def start(self, values: Values) -> Stocks:
        """On a start date the first cases are new. Otherwise they are as steady growth has them."""
        disease, cases = self.disease(values), values["initial_cases"]
        latent = cases if disease.latent_days else 0.0
        if latent and not self.settings.start_date:
            odds = disease.latent_days * (self._first_growth(values) + 1 / disease.infectious_days)
            latent *= odds / (1 + odds)
        return max(0.0, self.at_risk - cases), latent, cases - latent

    def mean_field(self, values: Values) -> Floats:
        rates = self.daily_rates(values)
        return dynamics.integrate(self.disease(values), self.start(values), rates)

    def simulate(self, values: Values, rng: np.random.Generator) -> Floats:
        """From a whole number of `initial_cases`."""
        susceptible, latent, _ = self.start(values)
        cases = values["initial_cases"]
        latent = float(rng.binomial(round(cases), latent / cases))
        stocks = susceptible, latent, cases - latent
        return dynamics.simulate(self.disease(values), stocks, self.daily_rates(values), rng)

    def expected(self, values: Values, trajectory: Floats) -> Floats:
        """The mean of every report, given the trajectory."""
        means = []
        for reports in self.observed.series:
            daily = self.daily(values, trajectory[: self.observed.days], reports.measure)
            means.append(np.bincount(reports.report_of_day, daily)[: len(reports.counts)])
        return np.concatenate(means)

    def daily(self, values: Values, trajectory: Floats, measure: TimeSeries) -> Floats:
        """What would be reported on each day of the trajectory, on average."""
        weights, daily = delay_weights(values[delay_name(measure)]), trajectory[:, COLUMN[measure]]
        if len(weights) > 1:
            daily = np.append(self._before(values, measure, len(weights) - 1), daily)
            daily = np.convolve(daily, weights, "valid")
        return daily if measure == "deaths" else values["reporting_share"] * daily

    def counted(self, values: Values, trajectory: Floats, rng: np.random.Generator) -> Floats:
        """The reports of cases, where each infection is reported once at most."""
        reports, days = self.observed.series[0], self.observed.days
        weights = delay_weights(values["delay_days"])
        early = self._before(values, "cases", len(weights))
        infections = np.append(early, trajectory[:days, INFECTIONS])
        whole = (infections + rng.random(len(infections))).astype(int)
        chances = values["reporting_share"] * weights / max(weights.sum(), 1.0)
        by_delay = rng.multinomial(whole, np.append(chances, 0))[:, :-1]
        day = np.add.outer(np.arange(len(whole)), np.arange(len(weights)))
        daily = np.bincount(day.ravel(), by_delay.ravel())[len(early) :][:days]
        return np.bincount(reports.report_of_day, daily)[: len(reports.counts)].astype(float)

    def unreported(self, values: Values, measure: TimeSeries) -> float:
        """The reports still to come, on day 0, of what happened before it."""
        weights = delay_weights(values[delay_name(measure)])
        if len(weights) == 1:
            return 0.0
        waiting = self._before(values, measure, len(weights) - 1) @ weights[:0:-1].cumsum()
        return float(waiting if measure == "deaths" else values["reporting_share"] * waiting)

    def _first_growth(self, values: Values) -> float:
        share = max(0.0, self.at_risk - values["initial_cases"]) / self.people
        return dynamics.growth_per_day(self.disease(values), values[FIRST_RATE] * share)

    def _before(self, values: Values, measure: TimeSeries, days: int) -> Floats:
        """The days before day 0, of which delayed reports still tell."""
        if self.settings.start_date:
            return np.zeros(days)
        # A fall cannot have gone on for ever, or the delay's far tail would outweigh the rest.
        growth = max(self._first_growth(values), -3 * DELAY_SHAPE / days)
        stocks = self.start(values)
        infections, _, _, deaths = dynamics.daily_flows(
            self.disease(values), values[FIRST_RATE], stocks
        )
        flow = (deaths if measure == "deaths" else infections) * exprel(growth)
        first = stocks[-1] if measure == "active" else flow
        return np.asarray(first * np.exp(growth * np.arange(-days, 0)))
