"""Changes of transmission, a latent period, weekdays, and what follows the last report.

The files are made up. Unless a test says otherwise, they have 100,000 people, transmission of 0.4 a
day and 5 infectious days."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from calibration import FitSettings, ReadOptions, estimate_fit
from planner import InputError

FILES = Path(__file__).with_name("files")
START = date(2021, 3, 1)
PEOPLE = 10_000_000
RATES = {0: 0.5, 30: 0.12, 60: 0.3}


def on(*days):
    return [START + timedelta(day) for day in days]


def fit_of(path, **settings):
    usual = {"population": 100_000, "infectious_days": 5, "draws": 20}
    return estimate_fit(path, settings=FitSettings(**usual | settings))


def solved(days, rates=RATES, latent_days=3, first=2000):
    """Each morning's people, by SciPy's integrator."""

    def slopes(_, state, rate):
        susceptible, latent, infectious, _ = state
        infections, onsets = rate * susceptible * infectious / PEOPLE, latent / latent_days
        deaths = (0.01 + 0.05 * infectious / PEOPLE) * infectious / 5
        return -infections, infections - onsets, onsets - infectious / 5, deaths

    states = [(PEOPLE - first, first, 0, 0)]
    for day in range(days):
        rate = rates[max(since for since in rates if since <= day)]
        states.append(solve_ivp(slopes, (0, 1), states[-1], args=(rate,), rtol=1e-8).y[:, -1])
    table = pd.DataFrame(states, columns=["susceptible", "latent", "infectious", "dead"])
    table["new_cases"] = -table["susceptible"].diff().shift(-1)
    return table.assign(date=pd.date_range(START, periods=days + 1))[:-1]


@pytest.fixture(scope="module")
def truth():
    return solved(90 + 28)


@pytest.fixture
def refit(save):
    def run(reports, **settings):
        known = {"population": PEOPLE, "latent_days": 3, "start_date": START, "change": on(30, 60)}
        path = save(reports[["date", "new_cases"]].round({"new_cases": 0}).to_csv(index=False))
        return fit_of(path, **known | settings)

    return run


def test_exact_reports_give_the_rates_r_todays_state_and_what_follows(refit, truth):
    fit = refit(truth[:90])
    assert fit.warnings == []
    assert fit.periods["estimate"].tolist() == pytest.approx(list(RATES.values()), rel=0.002)
    rates = np.repeat(list(RATES.values()), 30)
    effective = 5 * rates * truth["susceptible"][:90] / PEOPLE
    assert fit.reproduction["estimate"].tolist() == pytest.approx(effective.tolist(), rel=0.002)
    assert fit.last_date == truth["date"][89].date()
    today = fit.today.set_index("state")["estimate"]
    for state in ("susceptible", "latent", "infectious", "dead"):
        assert today[state] == pytest.approx(truth[state][89], rel=0.002)
    assert today.drop("infected").sum() == pytest.approx(PEOPLE)
    weeks = truth["new_cases"][90:].to_numpy().reshape(4, 7).sum(axis=1)
    assert fit.forecast["estimate"].tolist() == pytest.approx(weeks, rel=0.003)
    assert fit.forecast["total_estimate"].tolist() == pytest.approx(weeks.cumsum(), rel=0.003)
    assert fit.forecast["first_date"][0] == truth["date"][90]


def test_a_fit_that_starts_midway_splits_its_cases_as_steady_growth_does(refit, truth):
    immune = 1 - truth.loc[15, ["susceptible", "latent", "infectious"]].sum() / PEOPLE
    fit = refit(truth[15:90], start_date=None, immune_share=immune)
    found = fit.estimates.set_index("parameter")["estimate"]
    cases = truth.loc[15, ["latent", "infectious"]].sum()
    assert found["initial_cases"] == pytest.approx(cases, rel=0.005)
    assert found["transmission_per_day"] == pytest.approx(0.5, rel=0.002)


@pytest.mark.parametrize(
    ("column", "delay_days"), [("total_cases", 0), ("new_cases", 5), ("active", 0), ("dead", 0)]
)
def test_reports_before_the_first_fitted_tell_who_is_immune(save, column, delay_days):
    truth = solved(100, {0: 0.5, 45: 0.1, 60: 0.4})
    rng = np.random.default_rng(1)
    waits = np.bincount((rng.random(10**6) + rng.gamma(4, delay_days / 4, 10**6)).astype(int))
    cases = 0.5 * np.convolve(truth["new_cases"], waits / 10**6)[:100]
    known = {"reporting_share": 0.5, "delay_days": delay_days, "first_date": on(80)[0]}
    columns = {
        "total_cases": {"total_cases": pd.Series(cases.cumsum())[79:]},
        "new_cases": {"new_cases": cases},
        "active": {"active": 0.5 * truth["infectious"]},
        "dead": {"new_deaths": truth["dead"].diff().shift(-1)},
    }[column]
    if column == "dead":
        known = {"first_date": on(80)[0]}
    reports = (
        pd.DataFrame({"date": truth["date"]} | columns).dropna().round(dict.fromkeys(columns, 0))
    )
    path, known = (
        save(reports.to_csv(index=False)),
        known | {"population": PEOPLE, "latent_days": 3},
    )
    fit = fit_of(path, **known)
    assert fit.params["initial_susceptible"] == pytest.approx(
        truth["susceptible"][80] / PEOPLE, abs=0.005
    )
    assert fit.params["transmission_per_day"] == pytest.approx(0.4, rel=0.01)
    assert any("taken as immune on day 0" in note for note in fit.notes)
    if column == "total_cases":
        assert fit_of(path, immune_share=0, **known).params["transmission_per_day"] < 0.385
        unsure = fit_of(path, estimate=["reporting_share"], **known)
        assert "give --immune-share" in unsure.warnings[-1]


@pytest.mark.slow
def test_intervals_hold_what_follows_a_lockdown_that_deaths_barely_show(save):
    truth, held = solved(48 + 29, {0: 0.6, 40: 0.15}, first=100), []
    waits = np.random.default_rng(0).random(10**6) + np.random.default_rng(1).gamma(4, 2.5, 10**6)
    deaths = np.convolve(np.diff(truth["dead"]), np.bincount(waits.astype(int)) / 10**6)[:76]
    known = {"population": PEOPLE, "latent_days": 3, "death_delay_days": 10}
    for seed in range(12):
        counts = np.random.default_rng(seed).negative_binomial(50, 50 / (50 + deaths[:48]))
        path = save(truth[:48][["date"]].assign(new_deaths=counts).to_csv(index=False))
        fit = fit_of(path, lockdown_start=on(40), seed=seed, **known)
        ahead, infected = fit.forecast.iloc[-1], fit.today.iloc[-1]
        held.append(ahead["total_low"] <= deaths[48:].sum() <= ahead["total_high"])
        now = truth["latent"][47] + truth["infectious"][47]
        held.append(infected["low"] <= now <= infected["high"])
    assert np.reshape(held, (-1, 2)).sum(axis=0).min() >= 12 * 0.9 - 4 * (12 * 0.9 * 0.1) ** 0.5


def test_no_forecast_has_more_cases_than_there_are_people_left(save):
    """The reports are so noisy that, by their noise alone, some totals would."""
    counts = (solved(25, {0: 0.8})["new_cases"] * np.resize([0.02, 0.02, 2.96], 25)).round()
    reports = pd.DataFrame({"date": on(*range(25)), "new_cases": counts})
    fit = fit_of(save(reports.to_csv(index=False)), population=PEOPLE, latent_days=3, draws=40)
    assert fit.forecast["total_high"].max() == pytest.approx(PEOPLE - counts.sum())


def test_a_weekday_pattern_is_found_where_there_is_one(refit, truth):
    factors = np.array([1.4, 1.2, 1.1, 1.1, 1.0, 0.7, 0.5])  # The first day is a Monday.
    rng, reports = np.random.default_rng(1), truth[:90]
    patterned = reports.assign(new_cases=rng.poisson(reports["new_cases"] * np.resize(factors, 90)))
    fit = refit(patterned)
    assert fit.reports["weekday_factor"][:7].tolist() == pytest.approx(factors, abs=0.03)
    assert any("0.50 times the mean on Sundays" in note for note in fit.notes)
    blind = refit(patterned, weekday_pattern="never")
    widths = [(f.periods["high"] - f.periods["low"]).iloc[-1] for f in (fit, blind)]
    assert widths[0] < widths[1] / 2
    assert set(refit(reports).reports["weekday_factor"]) == {1}


def test_one_days_backlog_is_no_missed_wave(refit, truth):
    reports = truth[:90].copy()
    reports.loc[55, "new_cases"] *= 15
    assert not any("misses" in warning for warning in refit(reports).warnings)


def test_a_change_too_recent_to_show_in_deaths_is_called_vague(save, truth):
    deaths = np.random.default_rng(2).poisson(np.diff(truth["dead"][:91]))
    path = save(truth[:90][["date"]].assign(new_deaths=deaths).to_csv(index=False))
    known = {"population": PEOPLE, "latent_days": 3, "start_date": START, "death_delay_days": 0}
    fit = fit_of(path, change=on(30, 60, 87), **known)
    assert any("say little about transmission_per_day_4" in text for text in fit.warnings)
    widths = fit.periods["high"] - fit.periods["low"]
    assert widths[3] > 10 * widths[2]


def test_a_change_that_only_the_last_reports_show_is_warned_of(refit):
    fit = refit(solved(90, RATES | {76: 0.1}), delay_days=0)
    assert "misses" in fit.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"change": on(0)}, "--change is 2021-03-01; it must come after the first"),
        ({"change": on(95)}, "--change is 2021-06-04"),
        ({"lockdown_start": on(10, 95)}, "the lockdown from 2021-06-04 lies outside"),
        ({"last_date": on(15)[0], "change": (), "weekday_pattern": "always"}, "for 3 weeks"),
    ],
)
def test_bad_dates_are_named(refit, truth, settings, message):
    with pytest.raises(InputError, match=message):
        refit(truth[:90], **settings)


@pytest.mark.parametrize(
    ("name", "settings", "r0"),
    [
        ("zeros_kept", {"population": 300}, 1.5),
        ("zeros_kept", {"population": 300, "start_date": START}, 1.5),
        ("early_import", {}, 2),
        ("early_import", {"start_date": "2021-01-15"}, None),
    ],
)
def test_few_first_cases_stay_few_in_every_draw(name, settings, r0):
    fit = fit_of(FILES / f"{name}.csv", draws=60, **settings)
    assert (fit.draws["params.initial_infected"] * fit.population).max() < 50
    for table in (fit.estimates, fit.periods, fit.reproduction, fit.today, fit.forecast):
        assert table["estimate"].between(table["low"], table["high"]).all()
    if r0:
        assert fit.periods["r0_estimate"][0] == pytest.approx(r0, rel=0.05)
        assert fit.warnings == []
    else:
        assert any("leave out --start-date" in warning for warning in fit.warnings)


def test_an_import_long_before_the_outbreak_is_left_out_and_named():
    fit = fit_of(FILES / "early_import.csv")
    assert fit.start_date == START
    assert any(note.startswith("1 reported before 2021-03-01") for note in fit.notes)


@pytest.mark.parametrize("end", [None, on(80)])
def test_a_fit_that_misses_a_wave_says_so_first(end):
    fit = fit_of(FILES / "two_waves.csv", population=1e6, lockdown_start=on(30), lockdown_end=end)
    assert "misses a wave" in fit.warnings[0]


@pytest.mark.parametrize(
    ("name", "settings", "rates"),
    [
        ("two_waves", {"change": on(80, 30)}, [0.4, 0.14, 0.32]),
        ("two_waves", {"lockdown_start": on(30), "change": on(80)}, [0.4, 0.14, 0.32]),
        (
            "two_lockdowns",
            {"lockdown_start": on(30, 120), "lockdown_end": on(80)},
            [0.4, 0.14, 0.32, 0.14],
        ),
        ("seir", {"population": 1e5, "latent_days": 4}, [0.5]),
    ],
)
def test_each_period_has_its_rate(name, settings, rates):
    fit = fit_of(FILES / f"{name}.csv", **{"population": 1e6} | settings)
    assert fit.periods["estimate"].tolist() == pytest.approx(rates, rel=0.02)
    assert fit.warnings == []


def test_uk_deaths_are_fitted_through_both_waves(public_data):
    settings = FitSettings(
        population=67_886_004,
        last_date="2020-12-31",
        latent_days=3,
        infectious_days=4,
        lockdown_start=["2020-03-24", "2020-11-05"],
        lockdown_end=["2020-07-04", "2020-12-02"],
        change="2020-08-15",
        draws=40,
    )
    path = public_data / "time_series_covid19_deaths_global.csv"
    fit = estimate_fit(path, options=ReadOptions(region="United Kingdom"), settings=settings)
    assert (fit.periods["r0_estimate"] > 1).tolist() == [True, False, False, True, False, True]
    for _, wave in fit.reports.groupby(fit.reports["date"] > "2020-08-01"):
        standard_error = np.linalg.norm(wave["high"] - wave["low"]) / 3.29
        assert wave["fitted"].sum() == pytest.approx(wave["observed"].sum(), abs=4 * standard_error)
    assert fit.warnings == []
