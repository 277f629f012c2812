"""Who is immune on day 0, where the file tells of cases or deaths before the reports fitted."""

import math
from typing import NamedTuple

import numpy as np

from calibration.fit.estimator import Estimator
from calibration.fit.observed import Reports
from calibration.fit.outbreak import Outbreak
from calibration.fit.periods import Values

LEAST_SHARE, MOST_SHARE = 0.01, 0.95
"""A smaller share hardly moves the fit. A larger one leaves no room for the outbreak fitted."""
SCALES = {
    "cases": ("reporting_share",),
    "active": ("reporting_share", "infectious_days"),
    "deaths": ("fatality",),
}
"""The product of these turns people into `Reports.earlier`."""


class Immunity(NamedTuple):
    """What one series says of it."""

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
        if self.share > MOST_SHARE:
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
        is_known = share <= MOST_SHARE and not set(names) & set(estimator.names)
        if share >= LEAST_SHARE:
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
