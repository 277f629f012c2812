"""Made-up files of the kinds that people have. Most hold the outbreak of base_daily.csv."""

import csv
import io
import re
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from calibration import FitSettings, ReadOptions, estimate_fit, estimate_growth, read_series
from calibration.fit.sources import read_sources
from planner import InputError

FILES = Path(__file__).parent / "files"
BASE = pd.read_csv(FILES / "base_daily.csv")["new_cases"]

# The total, and the first and last days covered.
EXPECTED = {
    "who_weekly": (79_480, "2021-03-08", "2021-05-23"),
    "two_columns": (BASE[:56].sum(), "2021-03-01", "2021-04-25"),
    "covasim_style": (79_480, "2021-03-01", "2021-05-23"),
    "cdc_style": (68, "2021-03-02", "2021-03-08"),
    "linelist": (273, "2021-03-01", "2021-03-30"),
    "linelist_ones": (273, "2021-03-01", "2021-03-30"),
    "season_weeks": (79_480, "2000-11-19", "2001-02-10"),
    "lock_week_start": (16_183, "2021-03-01", "2021-05-16"),
    "lock_week_end": (16_183, "2021-03-01", "2021-05-16"),
    "weekdays_only": (BASE[:82].sum(), "2021-02-27", "2021-05-21"),
    "by_age": (BASE[:40].sum(), "2021-03-01", "2021-04-09"),
    "by_age_wide": (BASE[:40].sum(), "2021-03-01", "2021-04-09"),
    "epiweek": (79_480, "2021-02-28", "2021-05-22"),
    "year_week_cols": (79_480, "2021-03-01", "2021-05-23"),
    "mmwr53": (310, "2014-12-14", "2015-01-17"),
    "monthly": (310, "2021-01-01", "2021-05-31"),
    "na_date": (15, "2021-03-01", "2021-03-03"),
}


def sources(path, deaths=None, measure=None, **options):
    found = read_sources(path, deaths, ReadOptions(**options), measure)
    return {name: reading for name, (_, reading) in found.items()}


def extent(reading):
    days = (reading.first_days.iloc[0], reading.values.index[-1])
    return reading.values.iloc[-1], *(str(day.date()) for day in days)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_gets_the_cases_and_every_day_once(name):
    reading = sources(FILES / f"{name}.csv")["cases"]
    assert extent(reading) == EXPECTED[name]
    days = reading.first_days
    assert (days.iloc[1:].to_numpy() == days.index[:-1] + pd.Timedelta(days=1)).all()
    assert any("dates are read from" in note for note in reading.notes)
    assert any("counts of cases" in note for note in reading.notes)


def respelled(form):
    def change(text):
        return re.sub(r"\d{4}-\d\d-\d\d", lambda x: f"{date.fromisoformat(x[0]):{form}}", text)

    return change


def separated(mark):
    def change(text):
        stream = io.StringIO()
        csv.writer(stream, delimiter=mark).writerows(csv.reader(text.splitlines()))
        return stream.getvalue()

    return change


COPIES = {
    "utf-16, tabs": lambda text: separated("\t")(text).encode("utf-16"),
    "semicolons, points": lambda text: separated(";")(respelled("%d.%m.%Y")(text)),
    "capitals, month names": lambda text: respelled("%d %b %Y")(text).upper(),
    "title, empty rows": lambda text: "Weekly report\n\n" + text.replace("\n", "\n,\n\n"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_copies_give_the_same(save, name):
    for label, change in COPIES.items():
        copy = save(change((FILES / f"{name}.csv").read_text()))
        assert extent(read_series(copy)) == EXPECTED[name], label


@pytest.mark.parametrize("name", EXPECTED)
def test_a_data_frame_gives_the_same(name):
    assert extent(read_series(pd.read_csv(FILES / f"{name}.csv"))) == EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("by_age", "strata of 'age_group' are added up"),
        ("by_age_wide", "sum of 2 columns"),
        ("na_date", "1 of 4 rows have no date"),
        ("cdc_style", "not read: 'new_case'"),
        ("epiweek", "CDC weeks"),
    ],
)
def test_the_notes_say_how(name, words):
    assert words in " ".join(read_series(FILES / f"{name}.csv").notes)


def test_weekly_counts_are_not_taken_from_the_running_total():
    for column in (None, "Cumulative_cases"):
        reading = sources(FILES / "who_weekly.csv", counts="weekly", value_column=column)["cases"]
        assert reading.values.iloc[-1] == 79_480


def test_cases_are_never_fitted_as_deaths(save):
    path = FILES / "two_columns.csv"
    fatal = pd.read_csv(path)["fatal"].sum()
    assert sources(path, path, value_column="diagnoses")["deaths"].values.iloc[-1] == fatal
    path = save(path.read_text().replace("diagnoses,fatal", "sick,lost"))
    with pytest.raises(InputError, match=r"both cases and deaths.*--deaths-column"):
        sources(path, path, value_column="sick")
    for deaths in (path, None):
        found = sources(path, deaths, value_column="sick", deaths_column="lost")
        assert found["deaths"].values.iloc[-1] == fatal


def test_deaths_are_not_fitted_unasked_beside_an_unknown_column(save):
    path = save((FILES / "covasim_style.csv").read_text().replace("new_diagnoses", "sick"))
    with pytest.raises(InputError, match=r"may be in sick.*--measure deaths"):
        sources(path)
    assert list(sources(path, measure="deaths")) == ["deaths"]


@pytest.mark.parametrize(
    ("name", "growth", "within"), [("falling_daily", -0.03, 0.001), ("season_weeks", 0.19, 0.005)]
)
def test_growth(name, growth, within):
    assert estimate_growth(FILES / f"{name}.csv").growth_per_day == pytest.approx(
        growth, abs=within
    )


@pytest.mark.parametrize("counts", [None, "cumulative"])
def test_recoveries_that_stop_are_named(counts):
    path, options = FILES / "recovered_stops.csv", ReadOptions(counts=counts)
    with pytest.raises(InputError, match=r"published as 0 from 2021-03-21.*--value-column"):
        estimate_growth(path, options=options)
    alone = estimate_growth(path, options=options.replace(value_column="confirmed"))
    assert alone.growth_per_day == estimate_growth(FILES / "base_daily.csv").growth_per_day


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("weekdays_only", {"population": 100_000}),
        ("lock_week_start", {"population": 1_000_000, "lockdown_start": "2021-03-31"}),
    ],
)
def test_the_days_that_a_count_covers_give_the_true_r0(name, known):
    settings = FitSettings(infectious_days=5, draws=20, **known)
    estimates = estimate_fit(FILES / f"{name}.csv", settings=settings).estimates
    assert estimates.set_index("parameter").loc["r0", "estimate"] == pytest.approx(2, abs=0.04)
