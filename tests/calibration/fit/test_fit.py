import random
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import nbinom

from calibration import FitSettings, ReadOptions, estimate_fit
from planner import InputError

START = date(2020, 3, 1)
PEOPLE = 10_000_000
LOCKDOWN = {"lockdown_start": START + timedelta(25)}


def solved(days, transmission=0.4, infectious_days=5, first=2000, lockdown=(0, 0), cut=0.6):
    """Each day's infections, morning prevalence and deaths, by SciPy's integrator."""

    def slopes(day, state):
        locked = lockdown[0] <= day < lockdown[1]
        ill = state[1] / PEOPLE
        susceptible = PEOPLE - first - state[0]
        infections = transmission * (1 - 0.7 * cut * locked) ** 2 * susceptible * ill
        ended = state[1] / infectious_days
        return infections, infections - ended, (0.01 + 0.05 * ill) * ended

    grid = np.arange(days + 1)
    y = solve_ivp(slopes, (0, days), (0, first, 0), t_eval=grid, rtol=1e-9, atol=1e-6).y
    return np.diff(y[0]), y[1][:-1], np.diff(y[2])


def table(**columns):
    days = pd.date_range(START, periods=len(next(iter(columns.values()))))
    return pd.DataFrame({"date": days} | {k: np.round(v).astype(int) for k, v in columns.items()})


@pytest.fixture
def fit(save):
    def run(reports, deaths=None, **settings):
        path = save(reports.to_csv(index=False))
        other = None if deaths is None else save(deaths.to_csv(index=False), "deaths.csv")
        usual = {"population": PEOPLE, "infectious_days": 5, "draws": 20}
        return estimate_fit(path, other, settings=FitSettings.parse(usual | settings))

    return run


def found(result):
    return result.estimates.set_index("parameter")["estimate"]


@pytest.mark.parametrize("method", ["likelihood", "least-squares"])
@pytest.mark.parametrize("column", range(3))
def test_exact_reports_give_back_the_parameters(fit, method, column):
    name = ("new_cases", "active", "new_deaths")[column]
    result = fit(table(**{name: solved(70)[column]}), method=method, estimate=["infectious_days"])
    expected = {"transmission_per_day": 0.4, "infectious_days": 5, "initial_cases": 2000, "r0": 2}
    assert dict(found(result)[list(expected)]) == pytest.approx(expected, rel=0.005)
    assert result.warnings == []


def test_a_lockdown_that_ends_is_recovered(fit):
    cases = solved(90, lockdown=(25, 50))[0]
    result = fit(table(new_cases=cases), lockdown_end=START + timedelta(50), **LOCKDOWN)
    assert found(result)["effectiveness"] == pytest.approx(0.6, abs=0.002)
    assert found(result)["transmission_cut"] == pytest.approx(1 - 0.58**2, abs=0.002)
    assert found(result)["delay_days"] < 0.05


def test_cases_and_deaths_are_joined_on_dates_and_tell_the_reporting_share(fit):
    cases, _, deaths = solved(70)
    result = fit(table(new_cases=0.3 * cases)[:45], table(new_deaths=deaths)[20:])
    assert found(result)["reporting_share"] == pytest.approx(0.3, rel=0.01)
    assert result.reports["measure"].value_counts().to_dict() == {"cases": 45, "deaths": 50}


def test_delayed_reports_tell_of_infections_before_the_first_row(fit):
    infections, ill, _ = solved(90, lockdown=(45, 90))
    rng = np.random.default_rng(1)
    waits = np.bincount((rng.random(10**6) + rng.gamma(4, 6 / 4, 10**6)).astype(int)) / 10**6
    reports = table(new_cases=np.convolve(infections, waits)[:90])
    first, locked = START + timedelta(20), START + timedelta(45)
    # The model's day 0 has nobody immune unless it is told so.
    immune = (2000 + infections[:20].sum() - ill[20]) / PEOPLE
    result = fit(reports, first_date=first, lockdown_start=locked, immune_share=immune)
    assert result.start_date == first
    assert found(result)["delay_days"] == pytest.approx(6, abs=0.1)
    assert found(result)["initial_cases"] == pytest.approx(ill[20], rel=0.03)


def test_weekly_counts_and_totals_with_gaps_agree_with_the_truth(fit):
    cases = solved(70)[0]
    weekly = table(new_cases=pd.Series(cases).rolling(7, min_periods=1).sum())[6::7]
    totals = table(total_cases=cases.cumsum()).drop([5, 6, 30, 41])
    daily = table(new_cases=cases).drop([5, 6, 30, 41])
    for reports in (weekly, totals, daily):
        assert found(fit(reports))["transmission_per_day"] == pytest.approx(0.4, rel=0.001)


def test_the_estimate_maximises_scipys_negative_binomial_likelihood(fit):
    means = 0.01 * solved(50)[0]
    counts = np.random.default_rng(2).negative_binomial(8, 8 / (8 + means))

    def cost(logs):
        transmission, first, size = np.exp(logs)
        expected = 0.01 * solved(50, transmission, first=first)[0]
        return -nbinom.logpmf(counts, size, size / (size + expected)).sum()

    best = np.exp(minimize(cost, np.log([0.4, 2000, 8]), method="Nelder-Mead").x)
    result = found(fit(table(new_cases=counts), reporting_share=0.01))
    assert result[:2].tolist() == pytest.approx(best[:2], rel=0.002)


def test_shuffled_rows_change_nothing(fit):
    reports = table(total_cases=np.random.default_rng(3).poisson(solved(40)[0]).cumsum())
    order = random.Random(1).sample(range(40), 40)
    plain, shuffled = fit(reports), fit(reports.iloc[order])
    for name in ("estimates", "draws", "reports"):
        assert getattr(plain, name).equals(getattr(shuffled, name))


@pytest.mark.parametrize(("name", "measure"), [("deaths.csv", "deaths"), ("town.csv", "cases")])
def test_a_file_named_for_deaths_is_not_fitted_as_cases(save, name, measure):
    path = save(table(count=solved(30)[2].cumsum()).to_csv(index=False), name)
    result = estimate_fit(path, settings=FitSettings(population=PEOPLE, draws=20))
    assert set(result.reports["measure"]) == {measure}


def test_a_falling_total_is_left_out_and_named(fit):
    cases = solved(40)[0]
    cases[20] = -50
    result = fit(table(total_cases=cases.cumsum()))
    assert "1 negative report(s) of cases are left out of the fit." in result.notes
    assert found(result)["transmission_per_day"] == pytest.approx(0.4, rel=0.001)


@pytest.mark.parametrize(
    ("freed", "pair", "vague"),
    [
        ("infectious_days", "transmission_per_day from infectious_days", "transmission_per_day"),
        ("reporting_share", "initial_cases from reporting_share", "reporting_share"),
    ],
)
def test_early_growth_cannot_separate_two_parameters(fit, freed, pair, vague):
    counts = np.random.default_rng(4).poisson(solved(15, first=50)[1])
    result = fit(table(active=counts), estimate=[freed], population=1e10, draws=40)
    assert any(f"cannot separate {pair}" in warning for warning in result.warnings)
    row = result.estimates.set_index("parameter").loc[vague]
    assert row["high"] > 2 * row["low"]


def test_two_waves_are_called_a_bad_fit_without_their_lockdown(fit):
    result = fit(table(new_cases=solved(120, lockdown=(30, 70))[0]))
    assert "fits badly" in result.warnings[0]


def test_a_fall_too_fast_for_the_infectious_period_is_questioned(fit):
    reports = table(new_cases=[100, 70, 50, 30, 20, 10, 5, 3, 1, 0, 0])
    result = fit(reports, population=1e5, infectious_days=18)
    assert any("of people infected on day 0" in warning for warning in result.warnings)


def test_a_lockdown_deeper_than_its_level_allows_is_named(fit):
    cases = solved(50, lockdown=(25, 50))[0]
    result = fit(table(new_cases=cases), lockdown_level=0.3, **LOCKDOWN)
    assert any("raise --lockdown-level" in warning for warning in result.warnings)


def test_one_first_case_leaves_transmission_far_less_certain_than_many(fit):
    """The reports are exact and many, so only the outbreak's own noise can widen the interval."""
    widths = []
    for first in (1, 500):
        reports = table(new_cases=solved(130, first=first)[0])
        row = fit(reports, start_date=START, initial_cases=first).estimates.iloc[0]
        widths.append(row["high"] - row["low"])
    # The spread of an outbreak's head start falls with the square root of its first cases.
    assert widths[0] > 5 * widths[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population": None}, "give --population"),
        ({"population": 1000}, "in a population of 1,000"),
        ({"first_date": "2020-04-08"}, "at least 10 in 5 reports"),
        ({"first_date": "2020-03-09", "last_date": "2020-03-02"}, "after --first-date"),
        ({"start_date": "2020-03-05"}, "before --start-date"),
        ({"start_date": "2001-01-01"}, "3,650 days is the most"),
        ({"lockdown_end": "2020-03-20"}, "needs --lockdown-start"),
        ({"lockdown_start": "2021-01-01"}, "outside the days fitted"),
        ({"estimate": ["fatality"]}, "needs a series of deaths"),
        ({"initial_cases": PEOPLE}, "nobody to infect"),
        ({"measure": "deaths"}, "no column known to hold deaths"),
        ({"fatality": 0.99}, "add up to more than 1"),
    ],
)
def test_bad_input_is_named(fit, settings, message):
    with pytest.raises(InputError, match=message):
        fit(table(new_cases=solved(40)[0]), **settings)


def test_reading_files_loads_neither_numba_nor_scipy():
    code = "import sys, calibration; sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_uk_deaths_show_a_lockdown_that_turned_the_epidemic(public_data):
    settings = FitSettings(
        measure="deaths",
        last_date="2020-06-30",
        lockdown_start="2020-03-24",
        infectious_days=6.5,
        draws=40,
    )
    path = public_data / "owid-covid-data_12countries_2020.csv"
    result = estimate_fit(path, options=ReadOptions(region="GBR"), settings=settings)
    rows = result.estimates.set_index("parameter")
    assert rows.loc["r0_in_lockdown", "high"] < 1 < rows.loc["r0", "low"]
    totals = result.reports[["observed", "fitted"]].sum()
    assert totals["fitted"] == pytest.approx(totals["observed"], rel=0.05)
    assert result.warnings == []
