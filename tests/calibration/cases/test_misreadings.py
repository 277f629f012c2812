"""Files with an obvious reading that is wrong."""

import numpy as np
import pandas as pd
import pytest

from calibration import GrowthSettings, ReadOptions, estimate_growth, read_series
from planner import InputError

DAY = np.arange(50)
DATES = pd.date_range("2021-03-01", periods=50)
RISING = np.round(20 * np.exp(0.15 * DAY))
FALLING = np.round(100 * np.exp(-0.03 * DAY))
A, B, C = np.random.default_rng(0).poisson(np.outer([1, 2, 4], np.exp(0.15 * DAY)))
ALL = A + B + C


def dated(step="D", **columns):
    frame = pd.DataFrame(columns)
    return frame.assign(date=pd.date_range(DATES[0], periods=len(frame), freq=step))


def growth(frame, **options):
    settings = GrowthSettings(infectious_days=5)
    return estimate_growth(frame, options=ReadOptions(**options), settings=settings)


def total(frame, **options):
    return read_series(frame, options=ReadOptions(**options)).values.iloc[-1]


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(
    ("new", "step", "rate"),
    [
        ([10, 70, 70, 70, 70, 70, 50] * 6, "D", 0),
        ([1, *[0] * 6, *[80] * 35], "D", 0),
        ([1, 0, 0, 1, 0, 0, *[200] * 35], "D", 0),
        ([70, *[490] * 13], "7D", 0),
        ([8, *FALLING[1:]], "D", -0.03),
        ([6, *60 * np.exp(0.03 * DAY[1:])], "D", 0.03),
    ],
)
def test_a_low_first_report_is_no_growth(new, step, rate, running):
    frame = dated(step, total_cases=np.cumsum(new)) if running else dated(step, new_cases=new)
    assert growth(frame).growth_per_day == pytest.approx(rate, abs=0.002)


def test_a_series_that_shows_its_start_keeps_the_slope_of_its_sum():
    path = "examples/simulated_cases.csv"
    sums = pd.read_csv(path, comment="#")["new_cases"].cumsum()
    slope = np.polyfit(range(25), np.log(sums[sums >= 100][:25]), 1)[0]
    assert estimate_growth(path).growth_per_day == pytest.approx(slope)


@pytest.mark.parametrize(("threshold", "rate"), [(50, 0.030), (100, 0.073), (150, 0.087)])
def test_singapore_begins_at_its_first_case(public_data, threshold, rate):
    found = estimate_growth(
        public_data / "time_series_covid19_confirmed_global.csv",
        options=ReadOptions(region="Singapore"),
        settings=GrowthSettings(threshold=threshold),
    )
    assert found.growth_per_day == pytest.approx(rate, abs=5e-4)
    assert "mid-outbreak" not in " ".join(found.notes)


def test_totals_with_recoveries_may_be_summed_from_mid_outbreak():
    cases = pd.Series(FALLING.cumsum())
    frame = dated(total_cases=cases, total_recovered=cases.shift(14, fill_value=0))
    assert growth(frame).growth_per_day == pytest.approx(-0.03, abs=0.001)


@pytest.mark.parametrize("day", [14, 20, 25])
def test_one_mistyped_total_does_little_harm(day):
    frame = dated(total_cases=np.where(day == DAY, 10, 1) * RISING)
    # A value ten times too high tilts a line through 25 days by at most 12 ln(10) / 1300.
    assert growth(frame).growth_per_day == pytest.approx(0.15, abs=0.022)


def test_a_correction_is_left_out():
    found = growth(dated(new_cases=np.where(DAY == 10, -2000, 100 * np.exp(0.05 * DAY))))
    assert found.growth_per_day == pytest.approx(0.05)
    assert "lowers the total is left out" in " ".join(found.notes)


def test_recoveries_that_freeze_are_named():
    frame = dated(total_cases=RISING, total_recovered=RISING[np.minimum(DAY, 20)] // 2)
    with pytest.raises(InputError, match=r"unchanged from 2021-03-22.*--value-column"):
        growth(frame)
    pooled = growth(pd.concat([frame.assign(country=name) for name in "AB"]))
    assert pooled.growth_per_day == pytest.approx(0.15, abs=0.002)
    weekly = dated(total_cases=RISING, total_recovered=RISING[DAY // 7 * 7] // 2)[:35]
    assert growth(weekly).growth_per_day == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize("season", [2019, "19/20", "2019-20"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_season_runs_past_the_new_year(season, step):
    frame = pd.DataFrame({"season": season, "week": [51, 52, 1, 2], "new_cases": [1, 2, 3, 4]})
    new = read_series(frame[::step]).new
    assert (new.tolist(), str(new.index[-1].date())) == ([1, 2, 3, 4], "2020-01-12")


def test_a_year_does_not():
    frame = pd.DataFrame({"year": 2019, "new_cases": [1, 2, 3, 4]})
    for periods in ({"week": [51, 52, 1, 2]}, {"month": [11, 12, 1, 2]}):
        with pytest.raises(InputError, match="its own year"):
            read_series(frame.assign(**periods))
    assert read_series(frame.assign(week=[1, 2, 51, 52])).new.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("labels", "options", "last", "days"),
    [
        ({"period": [1, 2, 3]}, {"counts": "weekly"}, "2000-01-22", 7),
        ({"period": [1, 2, 3]}, {"weeks": "iso"}, "2000-01-22", 7),
        ({"period": [7, 14, 21]}, {"counts": "weekly"}, "2000-01-22", 7),
        ({"period": [1, 2, 3]}, {"counts": "monthly"}, "2000-03-31", 31),
        ({"period": [1, 2, 3], "year": 2021}, {"counts": "weekly"}, "2021-01-24", 7),
        ({"SE": [202101, 202102, 202103]}, {"counts": "weekly"}, "2021-01-24", 7),
        ({"semana": [1, 2, 3]}, {}, "2000-01-22", 7),
        ({"month": ["Jan-21", "Feb-21", "Mar-21"]}, {}, "2021-03-31", 31),
    ],
)
def test_the_unit_of_numbered_periods(labels, options, last, days):
    options = ReadOptions(date_column=next(iter(labels)), **options)
    dates = read_series(pd.DataFrame(labels | {"new_cases": 5}), options=options).new.index
    assert (str(dates[-1].date()), (dates[-1] - dates[-2]).days) == (last, days)


def test_numbers_that_are_taken_as_days_say_so():
    frame = pd.DataFrame({"period": [1, 2, 3], "new_cases": 5})
    notes = read_series(frame, options=ReadOptions(date_column="period")).notes
    assert "taken as days (--weeks" in " ".join(notes)


@pytest.mark.parametrize(
    ("column", "parts"),
    [
        ("sex", {"Male": A + B, "Female": C, "Male and female": ALL}),
        ("sex", {"M": A + B, "F": C, "M+F": ALL}),
        ("sexe", {"1": A + B, "2": C, "0": ALL}),
        ("sex", {"1": A + B, "2": C, "3": ALL}),
        ("sex", {"1": C, "2": A + B, "9": 0}),
        ("age_group", {"0": ALL, "9": A, "19": B, "29": C}),
        ("region", {"North": A, "South": B, "England": A + B, "Wales": C, "UK": ALL}),
        ("region", {"North": A, "South": B, "England": A + B, "Wales": C}),
    ],
)
def test_a_total_is_not_added_to_its_parts(column, parts):
    wide = dated(**parts)
    long = wide.melt("date", var_name=column, value_name="new_cases")
    assert total(long, region="all" if column == "region" else None) == ALL.sum()
    assert column != "region" or total(wide, region="all", counts="daily") == ALL.sum()


def test_a_fact_about_each_person_is_no_count():
    people = pd.DataFrame({"date": DATES.repeat(4), "age": 30, "id": range(200)})
    assert total(people.assign(previous_infections=[0, 0, 0, 1] * 50)) == 200
    people["secondary_cases"] = [0, 3, 2, 1] * 50
    assert total(people, counts="linelist") == 200
    with pytest.raises(InputError, match="--counts linelist"):
        total(people)


def test_strata_in_columns_are_added_whole_or_not_at_all():
    assert total(dated(cases_0_19=A, cases_20s=B, cases_30_plus=C), counts="daily") == ALL.sum()
    assert total(dated(cases_male=A + B, cases_female=C, cases_total=ALL)[:20]) == ALL[:20].sum()
    for name in ("cases_0_11_months", "cases_children"):
        frame = dated(**{name: A}, cases_1_14=B, cases_15_plus=C)
        with pytest.raises(InputError, match=f"may be in '{name}'"):
            total(frame)
        assert total(frame, value_column=name, counts="daily") == A.sum()
