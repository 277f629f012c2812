"""The quality of a country's signal of infection, after Chari, Kirpalani and Phelan.

Everyone tested is taken to have given the signal. With positivity p and prevalence x, the infected
give it k = p(1 - x) / ((1 - p)x) times as often as the susceptible. The two probabilities are
then scaled so that the share tested gives the signal when 2% of people are infected.
"""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from calibration.cases.casefile import CaseFile
from calibration.cases.series import Reading, Region
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from planner.settings import InputError, Positive, Settings, with_parameters
from planner.units import WEEK_DAYS

BASELINE_INFECTED = 0.02

_Inside = Annotated[float, Field(gt=0, le=1)]


@with_parameters
class SignalSettings(Settings):
    """Figures that are typed in. Those left out are taken from the data file.

    Examples
    --------
    >>> korea = epiplan.SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012)
    >>> epiplan.estimate_signals(korea.replace(tested_share=0.02)).tested_share
    0.02
    """

    positivity: _Inside | None = None
    """The share of tests that are positive."""
    prevalence: _Inside | None = None
    """The share of people who are infected at the peak."""
    tested_share: _Inside | None = None
    """Tests for each person in the population."""
    tested_per: Literal["period", "week"] = "period"
    """Whether a file's tested share covers the whole period, or an average week of it."""
    population: Positive | None = None
    """The number of people, for a file that does not give it."""
    first_date: date | None = None
    """Earlier reports are ignored."""
    last_date: date | None = None
    """Later reports are ignored."""
    infectious_days: Annotated[float, Field(ge=1, le=1000)] = 18.0
    """How long a case counts as active, in a file without active cases or recoveries."""


@dataclass(frozen=True)
class Signals:
    """The two signal probabilities, and the figures from which they come.

    Attributes
    ----------
    signal_if_infected : float
        The chance of a signal for someone who is infected.
    signal_if_susceptible : float
        The chance of a signal for someone who is not.
    likelihood_ratio : float
        The first over the second.
    positivity, prevalence, tested_share : float
        The figures used, whether typed in or read. `SignalSettings` defines them.
    notes : list of str
        How any file was read, and what is odd in the result.

    Examples
    --------
    >>> korea = epiplan.SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012)
    >>> round(epiplan.estimate_signals(korea).likelihood_ratio)
    87
    """

    signal_if_infected: float
    signal_if_susceptible: float
    likelihood_ratio: float
    positivity: float
    prevalence: float
    tested_share: float
    notes: list[str] = field(default_factory=list)


def estimate_signals(
    settings: SignalSettings, path: Source | None = None, options: ReadOptions = DEFAULTS
) -> Signals:
    """Estimate the testing model's two signal probabilities.

    Parameters
    ----------
    settings : SignalSettings
        The figures that are typed in, and the period to read from a file.
    path : str, Path or pandas.DataFrame, optional
        A table of cases and tests, for the figures that `settings` leaves out.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.

    Returns
    -------
    Signals
        The probabilities, and the figures from which they come.

    Examples
    --------
    >>> korea = epiplan.SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012)
    >>> signals = epiplan.estimate_signals(korea)
    >>> round(signals.signal_if_infected, 2), round(signals.signal_if_susceptible, 4)
    (0.38, 0.0044)
    """
    positivity, prevalence, tested = settings.positivity, settings.prevalence, settings.tested_share
    if positivity and prevalence and tested:
        return _signals(positivity, prevalence, tested)
    if path is None:
        name = "positivity" if not positivity else "tested-share" if prevalence else "prevalence"
        raise InputError(f"--{name} is missing; give it, or a data file of cases and tests")
    data = _Period(Region(CaseFile(path, "cases", options), options.region), settings)
    signals = _signals(
        positivity or data.positivity(),
        prevalence or data.prevalence(),
        tested or data.tested_share(),
    )
    return replace(signals, notes=data.table.notes + signals.notes)


def _signals(positivity: float, prevalence: float, tested: float) -> Signals:
    for name, share in (("positivity", positivity), ("prevalence", prevalence)):
        if not 1e-12 <= share < 1:
            raise InputError(f"{name} is {share:g}; it must be a share above 0 and below 1")
    ratio = positivity * (1 - prevalence) / ((1 - positivity) * prevalence)
    susceptible = tested / (BASELINE_INFECTED * ratio + 1 - BASELINE_INFECTED)
    if (largest := max(ratio * susceptible, susceptible)) > 1:
        raise InputError(
            f"positivity {positivity:.3g}, prevalence {prevalence:.3g} and a tested share of "
            f"{tested:.3g} give a signal probability of {largest:.3g}, above 1; the tested share "
            f"can be {tested / largest:.3g} at most (from a file, give --tested-per week, or an "
            "earlier --last-date)"
        )
    notes = []
    if ratio <= 1:
        notes.append("Positivity is not above prevalence, so the signal is no better than chance.")
    return Signals(ratio * susceptible, susceptible, ratio, positivity, prevalence, tested, notes)


def _has_history(totals: pd.Series, days: float) -> bool:
    """Whether a first running total is far more than the `days` after it add: a late start."""
    later = totals.loc[: totals.index[0] + pd.Timedelta(days=days)].iloc[-1]
    return bool(len(totals) > 1 and totals.iloc[0] > 2 * (later - totals.iloc[0]))


class _Period:
    """One region's reports between two dates."""

    def __init__(self, region: Region, settings: SignalSettings) -> None:
        self.region, self.settings, self.table = region, settings, region.file.table

    def positivity(self) -> float:
        if self.region.has("tests") and self.region.has("cases"):
            tests, cases = self._added(self.region.read("tests"), self.region.read("cases"))
            if tests > 0:
                self.table.note(f"positivity is {cases:,.0f} cases in {tests:,.0f} tests")
                return cases / tests
        elif self.region.has("positivity"):
            self.table.note("positivity is the plain mean of the reported rates")
            return float(self._within(self.region.read("positivity").values, "positivity").mean())
        raise self._lacks("tests", "--positivity")

    def tested_share(self) -> float:
        if not self.region.has("tests"):
            raise self._lacks("tests", "--tested-share")
        reading = self.region.read("tests")
        (tests,) = self._added(reading)
        if self.settings.tested_per == "week":
            tests = self._in_average_week(reading)
        if tests <= 0:
            raise self._lacks("tests in the period", "--tested-share")
        self.table.note(f"the tested share is {tests:,.0f} tests for {self._people():,.0f} people")
        return tests / self._people()

    def prevalence(self) -> float:
        active = self._within(self._active().dropna(), "active cases")
        if 0 < active.max() < 1:
            self.table.note(f"prevalence is the peak share, on {active.idxmax().date()}")
            return float(active.max())
        self.table.note(
            f"prevalence is the peak of {active.max():,.0f} active cases, on "
            f"{active.idxmax().date()}, among {self._people():,.0f} people"
        )
        return float(active.max()) / self._people()

    def _active(self) -> pd.Series:
        region = self.region
        if region.has("active"):
            return region.read("active").values
        cases = region.read("cases")
        totals = cases.values
        if cases.counts == "active":
            return totals
        if region.has("recovered"):
            active = totals - region.read("recovered").values
            if cases.counts != "cumulative":
                self.table.note(
                    "active cases leave out anyone who fell ill before the first report"
                )
            if region.has("deaths"):
                active -= region.read("deaths").values.reindex(active.index).ffill().fillna(0)
            return active
        days = self.settings.infectious_days
        self.table.note(f"there are no recoveries, so a case counts as active for {days:g} days")
        earlier = totals.reindex(totals.index - pd.Timedelta(days=days), method="ffill")
        if cases.counts == "cumulative" and _has_history(totals, days):
            # A first total may hold cases that ended long ago, so it is not all active.
            start = earlier.isna().to_numpy()
            return totals - np.where(start, totals.iloc[0], earlier.to_numpy())
        return totals - earlier.fillna(0).to_numpy()

    def _added(self, *readings: Reading) -> list[float]:
        """What each running total gains over the period, between dates that all of them report."""
        totals = pd.concat([reading.values for reading in readings], axis=1, sort=True).dropna()
        inside = self._within(totals, "tests")
        before = totals[totals.index < inside.index[0]]
        if (
            before.empty
            and len(inside) > 1
            and len({r.counts == "cumulative" for r in readings}) > 1
        ):
            # A running total may reach back before the first of the new counts beside it.
            before = inside.iloc[:1]
        since = f"after {before.index[-1].date()}" if len(before) else "from the start"
        self.table.note(f"tests are counted {since}, to {inside.index[-1].date()}")
        if len(before):
            return (inside.iloc[-1] - before.iloc[-1]).tolist()
        return inside.iloc[-1].tolist()

    def _in_average_week(self, tests: Reading) -> float:
        inside = self._within(tests.values, "tests")
        # The first total covers an unknown time, so the weeks are counted from it.
        span = tests.values.loc[: inside.index[-1]].iloc[-len(inside) - 1 :]
        weeks = (span.index[-1] - span.index[0]).days / WEEK_DAYS
        self.table.note(f"the tested share is for an average week, over {weeks:.1f} weeks")
        return float(span.iloc[-1] - span.iloc[0]) / weeks if weeks else 0.0

    def _within(self, values: pd.Series | pd.DataFrame, what: str) -> pd.Series | pd.DataFrame:
        first, last = self.settings.first_date, self.settings.last_date
        inside = values.loc[first and pd.Timestamp(first) : last and pd.Timestamp(last)]
        if inside.empty:
            raise InputError(
                f"{self.table.name} has no {what} from {first or 'its start'} to "
                f"{last or 'its end'}; change --first-date or --last-date"
            )
        return inside

    def _people(self) -> float:
        if people := self.settings.population or self.region.population():
            return people
        raise self._lacks("population", "--population")

    def _lacks(self, what: str, flag: str) -> InputError:
        where = f" for {self.region.name!r}" if self.region.name else ""
        return InputError(f"{self.table.name} has no {what}{where}; give {flag}")
