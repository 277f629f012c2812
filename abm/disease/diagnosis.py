"""How many cases a world diagnoses and when, for a mean field or a filter that has no agents."""

import numpy as np

from abm.disease.histories import CASES, evenly, histories, values_of
from abm.disease.table import stage_table
from abm.mappings import Epidemic
from abm.settings import Conditions, Testing
from planner.durations import Given, distribution
from planner.surveillance.settings import Surveillance, daily_weights

REPORTING_AXIS, SCREENING_AXIS, RESULT_AXIS, LAG_AXIS = 6, 7, 8, 9


def _is_the_models_own(conditions: Conditions) -> bool:
    disease, testing = conditions.disease, conditions.testing
    return not (
        disease.sets_onset
        or disease.asymptomatic_share
        or testing.screening_per_day
        or testing.reporting_share != 1
        or testing.reporting_delay_days != 0
    )


def _peak_sensitivity(testing: Testing) -> float:
    return float(np.max(testing.sensitivity))


def expected_surveillance(conditions: Conditions, epidemic: Epidemic) -> Surveillance:
    """The scenario's, with a share and a delay in place of diagnoses that the model does not have.

    These allow for symptoms and screening. They leave out signals, tracing and a limit on tests.
    """
    given = conditions.surveillance
    if given.case_share is not None or _is_the_models_own(conditions):
        return given
    share, lags = _diagnoses(conditions, epidemic)
    if epidemic.signal_if_infected and conditions.testing.model_signals:
        # Tests on signals follow the orders, which no fixed share can. So the model's own remain.
        usual, _ = _diagnoses(Conditions(), epidemic)
        fewer = min(share / usual, 1.0) if usual else 1.0
        return given.replace(diagnosis_share=given.diagnosis_share * fewer)
    return given.replace(case_share=given.diagnosis_share * share, case_delay_days=lags)


def _diagnoses(conditions: Conditions, epidemic: Epidemic) -> tuple[float, Given]:
    """The share of infections that are diagnosed, and the delay from infection to their report."""
    given, testing = conditions.surveillance, conditions.testing
    table = stage_table(epidemic, conditions.disease)
    reporting, result, lag = (
        values_of(distribution(delay), axis)
        for delay, axis in (
            (testing.reporting_delay_days, REPORTING_AXIS),
            (testing.delay_days, RESULT_AXIS),
            (given.case_delay_days, LAG_AXIS),
        )
    )
    with np.errstate(divide="ignore"):
        rate = testing.screening_per_day * _peak_sensitivity(testing)
        wait = -np.log(evenly(SCREENING_AXIS)) / rate
    days, chances = [], []
    for route in histories(table):
        screened = (route.spells[0].start if route.spells else 0.0) + wait
        screened = np.where(screened < route.ends, screened + result, np.inf)
        shows = route.symptomatic & (table.onset_is_certain | (route.onset < route.ends))
        came = np.where(shows, route.onset, np.inf)
        for spell in route.spells:
            came = np.minimum(came, np.where(spell.withdrawal < route.ends, spell.withdrawal, came))
        came, reports = came + reporting, testing.reporting_share
        if testing.confirm_symptoms and table.has_symptoms:
            came = np.where(came < route.ends, came + result, np.inf)
            reports *= _peak_sensitivity(testing)
        days += [np.minimum(came, screened) + lag, screened + lag]
        chances += [np.full(CASES, route.chance * each / CASES) for each in (reports, 1 - reports)]
    day, chance = np.concatenate(days), np.concatenate(chances)
    found = np.isfinite(day) & (chance > 0)
    if not found.any():
        return 0.0, 0.0
    lags = daily_weights(day[found], chance[found])
    return min(float(chance[found].sum()), 1.0), tuple(lags.tolist())
