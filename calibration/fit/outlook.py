"""What no report shows: who is immune or susceptible, the state today, and the reports to come.

*Today* is the morning of the last report's date.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from calibration.fit.dynamics import DEATHS, INFECTIOUS, LATENT, SUSCEPTIBLE
from calibration.fit.estimator import Estimator
from calibration.fit.observed import Reports
from calibration.fit.outbreak import FORECAST_DAYS, Outbreak
from calibration.fit.periods import Values
from planner.trajectory import Floats

FEW_PEOPLE, FEW_A_DAY = 1.0, 0.1
"""Added before taking logarithms, so that errors in smaller numbers count as differences."""
LEAST_IMMUNE, MOST_IMMUNE = 0.01, 0.95
"""A smaller share hardly moves the fit. A larger one leaves no room for its outbreak."""
SCALES = {
    "cases": ("reporting_share",),
    "active": ("reporting_share", "infectious_days"),
    "deaths": ("fatality",),
}
"""The product of these turns people into `Reports.earlier`."""


@dataclass(frozen=True)
class Outlook:
    """In people. Each array has a row for each course."""

    susceptible: Floats
    """On each morning up to today."""
    latent: Floats
    infectious: Floats
    dead: Floats
    ahead: Floats
    """For each series, the mean report of each day after today."""


def hidden_course(outbreak: Outbreak, values: Values, trajectory: Floats) -> Floats:
    """An outlook as one vector, on scales where a fit errs alike in large and small outbreaks."""
    past = trajectory[: outbreak.observed.days]
    susceptible = past[:, SUSCEPTIBLE]
    reached = np.maximum(outbreak.at_risk - susceptible, 0)
    today = np.array([past[-1, LATENT], past[-1, INFECTIOUS], past[:-1, DEATHS].sum()])
    ahead = [
        outbreak.daily(values, trajectory, reports.measure)[-FORECAST_DAYS:]
        for reports in outbreak.observed.series
    ]
    odds = (susceptible + FEW_PEOPLE) / (reached + FEW_PEOPLE)
    return np.log(np.concatenate([odds, today + FEW_PEOPLE, np.ravel(ahead) + FEW_A_DAY]))


def outlook_of(outbreak: Outbreak, courses: Floats) -> Outlook:
    """The inverse of `hidden_course`, for each row. No more are infected than were at risk."""
    days, at_risk = outbreak.observed.days, outbreak.at_risk
    log_odds, today, ahead = np.split(courses, [days, days + 3], axis=1)
    susceptible = np.clip(expit(log_odds) * (at_risk + 2 * FEW_PEOPLE) - FEW_PEOPLE, 0, at_risk)
    today = np.maximum(np.exp(today) - FEW_PEOPLE, 0)
    today /= np.maximum(today.sum(axis=1, keepdims=True) / at_risk, 1)
    susceptible[:, -1] = np.clip(at_risk - today.sum(axis=1), 0, susceptible[:, -1])
    latent, infectious, dead = today.T
    ahead = np.clip(np.exp(ahead) - FEW_A_DAY, 0, at_risk)
    return Outlook(
        susceptible=susceptible,
        latent=latent * (outbreak.settings.latent_days > 0),
        infectious=infectious,
        dead=dead,
        ahead=ahead.reshape(len(courses), -1, FORECAST_DAYS),
    )


class Immunity(NamedTuple):
    """The share who are immune on day 0, by the earlier reports of one series."""

    share: float
    is_known: bool
    """Whether it is possible, and rests on no fitted scale."""
    source: str

    @property
    def note(self) -> str:
        return (
            f"{self.source}, so {self.share:.1%} of people are taken as immune on day 0. "
            "--immune-share replaces that."
        )

    @property
    def warning(self) -> str:
        advice = f"give --immune-share {self.share:.2f}, or a figure from other evidence"
        if self.share > MOST_IMMUNE:
            advice = "that would be nearly everyone or more; check it, and give --immune-share"
        return f"The fit takes nobody as immune on day 0, which lowers R0. {self.source}; {advice}."


def earlier_immunity(estimator: Estimator, values: Values) -> Immunity | None:
    """From a series whose scale is known, if there is one. None, if it is too little to matter."""
    outbreak, found = estimator.outbreak, []
    for reports in outbreak.observed.series:
        if reports.earlier.empty or not reports.earlier.iloc[-1]:
            continue
        names = SCALES[reports.measure]
        scales = [values[name] for name in names]
        if reports.measure == "deaths":
            scales = [_earlier_fatality(outbreak, values, reports)]
        share = _ended(outbreak, values, reports, math.prod(scales)) / outbreak.people
        what = "days of illness" if reports.measure == "active" else reports.measure
        source = (
            f"The file has {reports.earlier.iloc[-1]:,.0f} earlier {what}, at a "
            f"{names[0].replace('_', ' ')} of {scales[0]:.3g}"
        )
        is_known = share <= MOST_IMMUNE and not set(names) & set(estimator.names)
        if share >= LEAST_IMMUNE:
            found.append(Immunity(round(share, 4), is_known, source))
    return max(found, key=lambda each: (each.is_known, each.share), default=None)


def _earlier_fatality(outbreak: Outbreak, values: Values, reports: Reports) -> float:
    """It rises with the infectious share, which the deaths a day tell."""
    new = reports.earlier.diff().dropna().clip(lower=0)
    daily = reports.counts[0] / reports.days[0] / 2  # As under steady growth.
    if new.sum():
        days = reports.earlier.index.to_series().diff().dt.days.dropna()
        daily = np.average(new / days, weights=new)
    least, slope = values["fatality"], values["fatality_slope"]
    flow = daily * values["infectious_days"] / outbreak.people
    return (least + math.sqrt(least**2 + 4 * slope * flow)) / 2


def _ended(outbreak: Outbreak, values: Values, reports: Reports, scale: float) -> float:
    """The infections that had ended by day 0. The first cases are not among them."""
    total = float(reports.earlier.iloc[-1])
    if outbreak.settings.start_date:
        return total / scale
    daily = outbreak.daily(values, outbreak.mean_field(values), reports.measure)
    since_day_0 = float(daily[: np.argmax(reports.report_of_day == 0)].sum())
    total += outbreak.unreported(values, reports.measure) - since_day_0
    return total / scale - values["initial_cases"] * (reports.measure == "cases")
