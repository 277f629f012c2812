"""The lockdown model fitted to reports of cases, deaths or prevalence, with its uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import nbinom

from calibration.fit.bootstrap import TAILS, Bootstrap, bootstrap
from calibration.fit.estimator import Estimator, deviance_residuals
from calibration.fit.observed import read_observed
from calibration.fit.outbreak import HANDOVER_INFECTIONS, MOST_AGENTS, step_days
from calibration.fit.settings import FitSettings
from calibration.tables.options import DEFAULTS, ReadOptions
from planner.trajectory import Floats

STRETCHES = 8
SLIGHT_MISFIT, GROSS_MISFIT = 0.05, 0.35
"""Between these, a misfit is bad if it passes that of 99% of the simulated outbreaks."""
HIGH_CORRELATION = 0.9
VAGUE = {"effectiveness": 0.1, "delay_days": 3.0, "death_delay_days": 3.0, "initial_cases": 0.5}
"""Standard errors that leave a parameter vague. For the others it is 0.2, of the logarithm."""


@dataclass(frozen=True)
class Fit:
    """An outbreak's parameters, with 90% intervals.

    Attributes
    ----------
    estimates : pandas.DataFrame
        parameter, estimate, low and high: each unknown, then what follows from them.
    params : dict of str to float
        The lockdown model's parameters at the estimate.
    draws : pandas.DataFrame
        Plausible values of those that were fitted, under scenario keys such as params.fatality.
    reports : pandas.DataFrame
        measure, date, observed, fitted, the 90% range of a report (low, high), and residual.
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


def estimate_fit(
    path: str | Path,
    deaths: str | Path | None = None,
    options: ReadOptions = DEFAULTS,
    settings: FitSettings | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit the lockdown model to an outbreak, with intervals from a parametric bootstrap.

    Parameters
    ----------
    path : str or Path
        A table of cases, deaths or active cases.
    deaths : str or Path, optional
        A table of deaths, to be fitted together with the cases in `path`.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.
    settings : FitSettings, optional
        What is known of the outbreak, and what is to be fitted.
    progress : callable, optional
        Called, with no arguments, after each of `settings.draws` simulated outbreaks.

    Returns
    -------
    Fit
        The estimates and their intervals, the fitted reports, and any warnings.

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
    settings = settings or FitSettings()
    observed = read_observed(path, deaths, options, settings)
    estimator = Estimator(observed, settings)
    point, dispersion = estimator.fit()
    simulated = bootstrap(estimator, point, dispersion, progress)
    values, means, outbreak = estimator.values(point), estimator.means(point), estimator.outbreak
    misfit = float(_misfit(estimator, estimator.counts, means))
    return Fit(
        estimates=_estimates(estimator, point, simulated),
        params=outbreak.params(values),
        draws=_draws(estimator, simulated),
        reports=_reports(estimator, means, dispersion),
        start_date=observed.start_date,
        region=observed.region,
        population=observed.population,
        step_days=step_days(values),
        misfit=misfit,
        warnings=[
            *_bad_fit(estimator, misfit, simulated),
            *_at_limits(estimator, point),
            *_poorly_identified(estimator.names, estimator.covariance(point, dispersion)),
        ],
        notes=observed.notes + _method_notes(estimator, values, simulated),
    )


def _estimates(estimator: Estimator, point: Floats, simulated: Bootstrap) -> pd.DataFrame:
    low, high = estimator.natural_scale(simulated.intervals)
    rows = list(zip(estimator.names, estimator.natural_scale(point), low, high, strict=True))
    values = pd.DataFrame(map(estimator.values, [point, *simulated.draws]))
    derived = {"r0": values["transmission_per_day"] * values["infectious_days"]}
    if "infectious_days" in estimator.names:
        derived["recovery_per_day"] = 1 / values["infectious_days"]
    if "effectiveness" in estimator.names:
        left = (1 - values["effectiveness"] * estimator.settings.lockdown_level) ** 2
        derived |= {"transmission_cut": 1 - left, "r0_in_lockdown": derived["r0"] * left}
    for name, column in derived.items():
        least, most = np.quantile(column[1:], TAILS, method="weibull")
        rows.append((name, column[0], least, most))
    return pd.DataFrame(rows, columns=["parameter", "estimate", "low", "high"])


def _draws(estimator: Estimator, simulated: Bootstrap) -> pd.DataFrame:
    table = pd.DataFrame(estimator.outbreak.params(estimator.values(d)) for d in simulated.draws)
    keys = [name for name in estimator.names if name in table]
    if "initial_cases" in estimator.names:
        keys += ["initial_infected", "initial_susceptible"]
    return table[keys].add_prefix("params.")


def _reports(estimator: Estimator, means: Floats, dispersion: Floats) -> pd.DataFrame:
    series = estimator.outbreak.observed.series
    low, high = (nbinom.ppf(tail, 1 / dispersion, 1 / (1 + dispersion * means)) for tail in TAILS)
    dates = (pd.DataFrame({"measure": part.measure, "date": part.dates}) for part in series)
    return pd.concat(dates, ignore_index=True).assign(
        observed=estimator.counts,
        fitted=means,
        low=low,
        high=high,
        residual=deviance_residuals(estimator.counts, means, dispersion),
    )


def _misfit(estimator: Estimator, counts: Floats, means: Floats) -> Floats:
    """For the worst series. Noise cancels within a stretch of reports; a wrong shape does not."""
    series, shares = estimator.outbreak.observed.series_of_report, []
    for number in np.unique(series):
        seen, fitted = counts[..., series == number], means[..., series == number]
        gaps = np.array_split(seen - fitted, STRETCHES, axis=-1)
        shares.append(sum(abs(gap.sum(axis=-1)) for gap in gaps) / (seen + fitted).sum(axis=-1))
    return np.max(shares, axis=0)


def _bad_fit(estimator: Estimator, misfit: float, simulated: Bootstrap) -> list[str]:
    usual = _misfit(estimator, simulated.counts, simulated.means)
    if misfit < np.clip(np.quantile(usual, 0.99), SLIGHT_MISFIT, GROSS_MISFIT):
        return []
    against = f", against {np.median(usual):.0%} in its own outbreaks"
    return [
        f"The model fits badly: it misplaces {misfit:.0%} of the reports"
        f"{against if misfit > np.median(usual) else ''}, so do not trust the estimates or their "
        "intervals. Fit one wave (--first-date, --last-date), give the dates of any lockdown, or "
        "free a parameter with --estimate."
    ]


def _at_limits(estimator: Estimator, point: Floats) -> list[str]:
    warnings = []
    for k, name in enumerate(estimator.names):
        # No delay and full reporting are ordinary findings.
        at_low = point[k] - estimator.low[k] < 1e-3 and not name.endswith("delay_days")
        at_high = estimator.high[k] - point[k] < 1e-3 and name != "reporting_share"
        if at_low or at_high:
            advice = "check the values that were held fixed"
            if name == "effectiveness" and at_high:
                advice = "raise --lockdown-level, or lower --infectious-days"
            limit = estimator.natural_scale(point)[k]
            warnings.append(f"{name} stopped at its limit of {limit:,.3f}; {advice}.")
    if (share := estimator.outbreak.params(estimator.values(point))["initial_infected"]) > 0.5:
        warnings.append(
            f"The fit has {share:.0%} of people infected on day 0; check --infectious-days and "
            "--population, or begin before the peak."
        )
    return warnings


def _poorly_identified(names: list[str], covariance: Floats) -> list[str]:
    """Close correlation alone is no fault: it matters when it leaves both parameters vague."""
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    excess = errors / [VAGUE.get(name, 0.2) for name in names]
    pairs = [
        (j, k)
        for j, k in combinations(np.flatnonzero(excess > 1), 2)
        if abs(correlation[j, k]) > HIGH_CORRELATION
    ]
    alone = [k for k in np.flatnonzero(excess > 2) if not any(k in pair for pair in pairs)]
    return [
        f"The data cannot separate {names[j]} from {names[k]} (correlation "
        f"{correlation[j, k]:+.2f}); fix one of them from other evidence, or fit more dates."
        for j, k in pairs
    ] + [f"The data say little about {names[k]}." for k in alone]


def _method_notes(
    estimator: Estimator, values: dict[str, float], simulated: Bootstrap
) -> list[str]:
    observed, used = estimator.outbreak.observed, ["initial_cases", "infectious_days"]
    for reports in observed.series:
        died = reports.measure == "deaths"
        used += ["fatality", "fatality_slope"] if died else ["reporting_share"]
        used += ["death_delay_days" if died else "delay_days"]
    fixed = [f"{name} = {values[name]:g}" for name in used if name not in estimator.names]
    if observed.lockdown.any():
        fixed.append(f"lockdown_level = {estimator.settings.lockdown_level:g}")
    if observed.population <= MOST_AGENTS:
        how = f"on {observed.population:,.0f} agents"
    elif round(values["initial_cases"]) < HANDOVER_INFECTIONS:
        how = f"on agents up to {HANDOVER_INFECTIONS:,} infections, then by their diffusion limit"
    else:
        how = "by the agents' diffusion limit, as cases are many from the start"
    return [
        f"Day 0 is {observed.start_date}, and the population is {observed.population:,.0f}.",
        *([f"Held fixed, and so taken as certain: {', '.join(fixed)}."] if fixed else []),
        f"The intervals come from {len(simulated.draws):,} outbreaks simulated {how}"
        + (f"; {simulated.died_out:,} more died out early." if simulated.died_out else "."),
    ]
