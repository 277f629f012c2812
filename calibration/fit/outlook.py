"""What no report shows: who is still susceptible, the state today, and the reports to come.

*Today* is the morning of the last report's date.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from calibration.fit.dynamics import DEATHS, INFECTIOUS, LATENT, SUSCEPTIBLE
from calibration.fit.outbreak import FORECAST_DAYS, Outbreak
from calibration.fit.periods import Values
from planner.trajectory import Floats

FEW_PEOPLE, FEW_A_DAY = 1.0, 0.1
"""Added before taking logarithms, so that errors in smaller numbers count as differences."""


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
