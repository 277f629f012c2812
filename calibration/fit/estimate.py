"""The lockdown model fitted to reports of cases, deaths or prevalence, with its uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.fit import checks, keys, tables
from calibration.fit.bootstrap import Bootstrap, Mapper, bootstrap, in_turn, mean_course
from calibration.fit.dynamics import INFECTIOUS, LATENT
from calibration.fit.estimator import Estimator
from calibration.fit.observed import read_observed
from calibration.fit.outbreak import delay_name
from calibration.fit.outlook import Immunity, earlier_immunity, outlook_of
from calibration.fit.periods import Values
from calibration.fit.settings import FitSettings
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from planner.settings import InputError
from planner.trajectory import Floats

FEWEST_FIRST_CASES = 0.25
"""A fit with fewer on day 0 has begun before the outbreak did."""
IMMUNITY_ROUNDS = 4


@dataclass(frozen=True)
class Fit:
    """An outbreak's parameters, with 90% intervals.

    Attributes
    ----------
    estimates : pandas.DataFrame
        parameter, estimate, low and high: each unknown, then what follows from them.
    params : dict of str to float
        The lockdown model's parameters at the estimate, on day 0.
    draws : pandas.DataFrame
        Plausible values of those that were fitted, under scenario keys such as params.fatality.
        Later rates are factors, in the measures of the policy that `calibrate_fit` writes.
    reports : pandas.DataFrame
        measure, date, observed, fitted, the 90% range of a report (low, high), residual, the days
        that it covers, and its weekday_factor.
    start_date : datetime.date
        The date of day 0.
    region : str or None
        The region's name, if it has one.
    population : float
        The number of people.
    step_days : float
        A step short enough for agents with this transmission.
    misfit : float
        The share of the reports that the fit puts in the wrong eighth of the period.
    warnings : list of str
        Reasons to distrust the estimates.
    notes : list of str
        How the files were read, what was held fixed, and how the intervals were made.
    periods : pandas.DataFrame
        From each first_date on: whether there is a lockdown, transmission a day (estimate, low,
        high), and the R0 that it gives (r0_estimate, r0_low, r0_high).
    reproduction : pandas.DataFrame
        The effective R by date: estimate, low and high.
    last_date : datetime.date
        The date of the last report.
    today : pandas.DataFrame
        The people in each state on that morning: estimate, low and high. The infected are the
        latent and the infectious.
    forecast : pandas.DataFrame
        For each measure, the reports of each of the next four weeks (estimate, low, high), and
        their running total (total_estimate, total_low, total_high).

    Examples
    --------
    >>> settings = epiplan.FitSettings(last_date="2020-03-22", infectious_days=10, draws=20)
    >>> fit = epiplan.estimate_fit("examples/simulated_cases.csv", settings=settings)
    >>> fit.estimates["parameter"].tolist()
    ['transmission_per_day', 'initial_cases', 'r0']
    >>> path, metrics = epiplan.mean_field("lockdown", epiplan.Constant(), fit.params)
    """

    estimates: pd.DataFrame
    params: dict[str, float]
    draws: pd.DataFrame
    reports: pd.DataFrame
    start_date: date
    region: str | None
    population: float
    step_days: float
    misfit: float
    warnings: list[str]
    notes: list[str]
    periods: pd.DataFrame
    reproduction: pd.DataFrame
    last_date: date
    today: pd.DataFrame
    forecast: pd.DataFrame


class Fitted(NamedTuple):
    """A fit, and what its two scenarios take from it."""

    fit: Fit
    history: keys.Scene
    today: keys.Scene
    immune_share: float


def estimate_fit(
    path: Source,
    deaths: Source | None = None,
    options: ReadOptions = DEFAULTS,
    settings: FitSettings | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit the lockdown model to an outbreak, with intervals from a parametric bootstrap.

    Parameters
    ----------
    path : str, Path, pandas.DataFrame or pandas.Series
        A table of cases, deaths or active cases.
    deaths : str, Path, pandas.DataFrame or pandas.Series, optional
        A table of deaths, to be fitted together with the cases in `path`.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.
    settings : FitSettings, optional
        What is known of the outbreak, and what is to be fitted.
    progress : callable, optional
        Called, with no arguments, for each of `settings.draws` simulated outbreaks.

    Returns
    -------
    Fit
        The estimates and their intervals, the fitted reports, today's state, a forecast, and any
        warnings.

    Examples
    --------
    >>> settings = epiplan.FitSettings(
    ...     start_date="2020-03-01",
    ...     lockdown_start="2020-03-23",
    ...     infectious_days=10,
    ...     reporting_share=0.5,
    ...     draws=20,
    ... )
    >>> fit = epiplan.estimate_fit("examples/simulated_cases.csv", settings=settings)
    >>> 0.25 < fit.params["transmission_per_day"] < 0.35  # The truth is 0.3.
    True
    """
    mapper = partial(in_turn, progress)
    return fit_outbreak(path, deaths, options, settings or FitSettings(), mapper).fit


def fit_outbreak(
    path: Source, deaths: Source | None, options: ReadOptions, settings: FitSettings, mapper: Mapper
) -> Fitted:
    estimator, point, dispersion, strays = _best_fit(path, deaths, options, settings)
    notes, warnings = estimator.outbreak.observed.notes + strays, []
    if "immune_share" not in settings.model_fields_set:
        estimator, point, dispersion, immunity = _with_immunity(estimator, point, dispersion)
        if immunity and immunity.is_known:
            notes.append(immunity.note)
        elif immunity:
            warnings.append(immunity.warning)
    outbreak, observed = estimator.outbreak, estimator.outbreak.observed
    simulated = bootstrap(estimator, point, dispersion, mapper)
    values = [estimator.values(each) for each in (point, *simulated.draws)]
    outlook = outlook_of(outbreak, np.vstack([mean_course(estimator, point), simulated.courses]))
    history, means = keys.history(outbreak, values), estimator.means(point)
    fit = Fit(
        estimates=tables.estimates(estimator, values, simulated),
        params=history.params,
        draws=history.draws,
        reports=tables.reports(estimator, means, dispersion),
        start_date=observed.start_date,
        region=observed.region,
        population=observed.population,
        step_days=history.step_days,
        misfit=float(checks.misfit(estimator, estimator.counts, means)),
        warnings=checks.warnings_of(estimator, point, dispersion, simulated) + warnings,
        notes=notes + _method_notes(estimator, values[0], simulated),
        periods=tables.periods(outbreak, values),
        reproduction=tables.reproduction(outbreak, values, outlook),
        last_date=observed.last_date,
        today=tables.today(outbreak, outlook),
        forecast=tables.forecast(outbreak, outlook, simulated.noise),
    )
    return Fitted(
        fit, history, keys.today(outbreak, values, outlook), outbreak.settings.immune_share
    )


def _best_fit(
    path: Source, deaths: Source | None, options: ReadOptions, settings: FitSettings
) -> tuple[Estimator, Floats, Floats, list[str]]:
    """With the dispersion, and a note on any stray reports that came before the outbreak."""
    estimator = Estimator(read_observed(path, deaths, options, settings), settings)
    point, dispersion = estimator.fit()
    every = estimator.counts.sum()
    while first_date := _later_start(estimator, point):
        later = settings.replace(first_date=first_date)
        try:
            estimator = Estimator(read_observed(path, deaths, options, later), later)
        except InputError:  # Too little would be left.
            break
        point, dispersion = estimator.fit()
    strays = every - estimator.counts.sum()
    note = (
        f"{strays:,.0f} reported before {estimator.outbreak.observed.start_date} are left out as "
        "imports, since the fitted outbreak had nobody infected yet. --start-date keeps them."
    )
    return estimator, point, dispersion, [note] if strays else []


def _with_immunity(
    estimator: Estimator, point: Floats, dispersion: Floats
) -> tuple[Estimator, Floats, Floats, Immunity | None]:
    """Fitted again, if earlier reports tell who is immune. That rests a little on the fit too."""
    taken = None
    for _ in range(IMMUNITY_ROUNDS):
        found = earlier_immunity(estimator, estimator.values(point))
        if not (found and found.is_known):
            return estimator, point, dispersion, taken or found
        if abs(found.share - estimator.settings.immune_share) < 1e-3:
            break
        taken, told = found, estimator.settings.replace(immune_share=found.share)
        estimator = Estimator(estimator.outbreak.observed, told)
        point, dispersion = estimator.fit()
    return estimator, point, dispersion, taken


def _later_start(estimator: Estimator, point: Floats) -> date | None:
    """The day on which the fit first has a whole case, if it has far less on day 0."""
    outbreak, values = estimator.outbreak, estimator.values(point)
    observed, settings = outbreak.observed, estimator.settings
    if settings.start_date or values["initial_cases"] >= FEWEST_FIRST_CASES:
        return None
    first_period = outbreak.mean_field(values)[outbreak.period_of_day == 0]
    days = np.flatnonzero(first_period[:, LATENT] + first_period[:, INFECTIOUS] >= 1)
    if not len(days):
        return None
    later = observed.start_date + timedelta(int(days[0]))
    return later if later > (settings.first_date or date.min) else None


def _method_notes(estimator: Estimator, values: Values, simulated: Bootstrap) -> list[str]:
    observed, used = estimator.outbreak.observed, ["initial_cases", "infectious_days"]
    used += ["latent_days"] if values["latent_days"] else []
    for reports in observed.series:
        used += (
            ["fatality", "fatality_slope"] if reports.measure == "deaths" else ["reporting_share"]
        )
        used.append(delay_name(reports.measure))
    fixed = [f"{name} = {values[name]:g}" for name in used if name not in estimator.names]
    if any(period.locked for period in observed.periods):
        fixed.append(f"lockdown_level = {estimator.settings.lockdown_level:g}")
    return [
        f"Day 0 is {observed.start_date}, and the population is {observed.population:,.0f}.",
        *([f"Held fixed, and so taken as certain: {', '.join(fixed)}."] if fixed else []),
        *(_weekday_note(estimator, number) for number in estimator.patterned),
        f"The intervals come from {len(simulated.draws):,} simulated outbreaks"
        + (f"; {simulated.died_out:,} more died out early." if simulated.died_out else "."),
    ]


def _weekday_note(estimator: Estimator, number: int) -> str:
    observed = estimator.outbreak.observed
    reports = observed.series[number]
    factors = pd.Series(estimator.pattern[observed.parts[number]], reports.dates.day_name())
    what = "active cases" if reports.measure == "active" else reports.measure
    return (
        f"Reports of {what} have a weekday pattern, from {factors.min():.2f} times the mean on "
        f"{factors.idxmin()}s to {factors.max():.2f} on {factors.idxmax()}s."
    )
