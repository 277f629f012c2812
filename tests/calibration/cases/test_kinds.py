"""Each kind of table, in the forms that publishers give it."""

import numpy as np
import pandas as pd
import pytest

from calibration import ReadOptions, SignalSettings, estimate_growth, estimate_signals, read_series
from calibration.fit.sources import read_sources
from planner import InputError


@pytest.fixture
def read(save):
    def read_text(text, measure="cases", **options):
        return read_series(save(text.replace(" / ", "\n")), measure, ReadOptions(**options))

    return read_text


def twice(header, rows):
    """The rows on each of two days."""
    return " / ".join([header, *(f"2021-03-0{d},{row}" for d in (1, 2) for row in rows.split())])


def covered(reading):
    return ((reading.first_days.index - pd.DatetimeIndex(reading.first_days)).days + 1).tolist()


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("date,age,new_cases", "0-39,6 40+,3 unknown,1", {}),
        ("date,age,new_cases", "0-39,5 40+,5", {}),
        ("date,age,new_cases", "0-39,6 40+,3 All,10", {}),
        ("date,age,new_cases", "0-39,6 40+,4 ,10", {}),
        ("date,band,new_cases", "A00-A34,6 A35+,4 00+,10", {}),
        ("date,age,new_cases", "00_29,2 30_59,3 00_59,5 60_79,4 80+,1 60+,5", {}),
        ("date,sex,new_cases", "F,5 M,4 U,1", {}),
        ("date,age,sex,new_cases", "0-39,all,6 40+,all,4 all,F,7 all,M,3", {}),
        ("date,age,sex,new_cases", "<40,F,1 <40,M,2 <40,T,3 40+,F,3 40+,M,4 40+,T,7", {}),
        ("date,variant,new_cases", "alpha,6 delta,4 total,10", {"add_up": ["variant"]}),
        ("date,variant,new_cases", "alpha,10 delta,4", {"where": ["variant=Alpha"]}),
        ("date,country,new_cases", "A,6 B,4 Europe,10 World,10", {"region": "all"}),
        ("date,state,new_cases", "A,6 B,4", {"add_up": ["state"]}),
        ("date,state,new_cases", "A,6 B,3 C,1 Land,10", {"region": "all"}),
        ("date,country,state,new_cases", "A,x,4 A,y,2 A,,6 B,,4", {"region": "all"}),
        ("date,state,sex,new_cases", "A,F,6 A,M,4 B,all,9", {"region": "A"}),
        ("date,new_cases_0_39,new_cases_40+,new_cases_male,new_cases_female", "6,4,5,5", {}),
        ("date,new_cases_0_39,new_cases_40_plus,new_cases_unknown", "6,3,1", {}),
        ("date,new_cases_0_39,new_cases_40_plus,new_cases_total", "6,3,10", {}),
        ("date,0-39,40+,Total", "6,3,10", {"counts": "daily"}),
        ("date,male,female", "6,4", {"counts": "daily"}),
        ("date,Chad,Peru,Mali,Sum", "6,3,1,10", {"counts": "daily", "region": "all"}),
        ("date,new_cases_smoothed,new_cases_per_million,Daily confirmed cases", "8.5,0.1,10", {}),
        ("date,metric,metric_value", "casesByDay,10 casesRollingMean,8 deathsByDay,1", {}),
        (
            "Meldedatum,Altersgruppe,NeuerFall,AnzahlFall",
            "A00-A04,0,4 A00-A04,0,4 A80+,1,2 A80+,-1,-3",
            {},
        ),
        ("date,sex,n", "F,4 F,4 M,2", {"counts": "linelist"}),
    ],
)
def test_everyone_is_counted_once(read, header, rows, options):
    assert read(twice(header, rows), **options).values.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (twice("date,variant,new_cases", "a,6 b,4"), {}, "differ in 'variant'.*--add-up"),
        (twice("date,variant,new_cases", "a,5 b,5"), {}, "differ in 'variant'"),
        (twice("date,age,new_cases", "0-39,6 18-64,4"), {}, "overlap; give --where"),
        (twice("date,age,new_cases", "0-17,1 18-64,4 adults,7"), {}, "'adults' may overlap"),
        (twice("date,state,new_cases", "A,6 B,4"), {}, "--region all"),
        (twice("date,cases_north,cases_south", "6,4"), {}, "--value-column"),
        (twice("date,sick,travel_cases", "6,4"), {}, "--value-column"),
        (twice("date,region,cases", "A,1-4 B,1-4"), {"region": "A"}, "'1-4' is not a number"),
        (twice("date,region,new_cases", "A1,6 A2,4"), {}, "2 regions"),
        (twice("date,id,sex,ct", "a,F,31 b,M,25"), {}, "--counts linelist"),
        (twice("date,areaType,area,cases", "a,A,1 b,B,2"), {"region": "all"}, "several kinds"),
        (twice("date,sex,cases", "F,1 M,2"), {"where": ["sex=X"]}, "no row with sex=X"),
        (twice("date,sex,cases", "F,1 M,2"), {"where": ["F"]}, "COLUMN=VALUE"),
        ("date,sex,cases / 2021-03-01,F,1 / ,M,2 / 2021-03-02,F,3 / ,M,4", {}, "every row its"),
        ("week,new_cases / 2014-W52,1 / 2014-W53,2", {"weeks": "iso"}, "no ISO week.*--weeks"),
        ("month,cases / 2021-01,1 / 2021-02,3 / 2021-03,9", {}, "--counts monthly or"),
        (twice("date,age_group", "0-39 40+"), {}, "no column known to hold cases"),
        ("month,new_cases / 1,1 / 2,2", {}, "without their year"),
        (
            "date,total_cases / 2021-03-07,1 / 2021-03-14,3 / 2021-03-21,9",
            {"counts": "weekly"},
            "running total.*--counts cumulative",
        ),
    ],
)
def test_a_doubt_is_asked_about(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_the_people_of_strata_are_counted_once(read):
    for rows in ("F,1,60 M,2,40", "F,1,100 M,2,100", "F,1,60 M,2,40 all,3,100"):
        assert read(twice("date,sex,new_cases,population", rows)).population == 100


def test_a_stratum_that_skips_a_report_keeps_its_total(read):
    text = "date,sex,cum_cases / 2021-03-01,F,5 / 2021-03-01,M,5 / 2021-03-02,F,7"
    assert read(text).values.tolist() == [10, 12]


def test_a_line_list_gives_deaths_by_their_own_dates(read):
    text = (
        "case_id,date_onset,date_of_death,age,outcome / a,2021-03-01,2021-03-05,80,died / "
        "b,2021-03-01,,30,recovered / c,2021-03-03,2021-03-07,71,died / d,NA,,5,recovered"
    )
    assert read(text).new.tolist() == [2, 0, 1]
    deaths = read(text, "deaths").new
    assert (deaths.tolist(), deaths.index[0].day) == ([1, 0, 1], 5)
    with pytest.raises(InputError, match="no date of deaths"):
        read(twice("date,sex", "F M F"), "deaths")


@pytest.mark.parametrize("column", ["total_deaths", "lost"])
def test_a_line_list_may_go_with_a_table_of_deaths(save, column):
    people = save("date,ct\n2021-03-01,31\n2021-03-01,25\n2021-03-02,28")
    deaths = save(f"date,{column}\n2021-03-01,2\n2021-03-02,5", "other.csv")
    found = read_sources(people, deaths, ReadOptions(counts="linelist"), None)
    assert [reading.values.tolist() for _, reading in found.values()] == [[2, 3], [2, 5]]


@pytest.mark.parametrize(
    ("text", "options", "last", "days"),
    [
        ("year_week,n / 2020-53,1 / 2021-01,2", {}, "2021-01-10", 7),
        ("week,n / 2020-W53,1 / 2021-W01,2", {"weeks": "cdc"}, "2021-01-09", 7),
        ("week,n / 2015-W52,1 / 2016-W01,2", {}, "2016-01-09", 7),
        ("MMWR Year,MMWR Week,n / 2021,52,1 / 2022,1,2", {}, "2022-01-08", 7),
        ("season,week,n / 2018/19,52,1 / 2018/19,1,2", {}, "2019-01-06", 7),
        ("period,n / Week 9 2021,1 / Week 10 2021,2", {}, "2021-03-14", 7),
        ("week,n / 2021-03-01,1 / 2021-03-08,2", {}, "2021-03-14", 7),
        ("week_start,n / 44256,1 / 44263,2", {}, "2021-03-14", 7),
        ("Week commencing,n / 2021-02-28,1 / 2021-03-07,2", {}, "2021-03-13", 7),
        ("date,n / 2021-03-01,1 / 2021-03-08,2", {"dated_by": "start"}, "2021-03-14", 7),
        ("week,n / 2021-03-01/2021-03-07,1 / 2021-03-08/2021-03-14,2", {}, "2021-03-14", 7),
        (
            "date_updated,start_date,end_date,n / 2021-03-11,2021-03-04,2021-03-10,1 / "
            "2021-03-18,2021-03-11,2021-03-17,2",
            {},
            "2021-03-17",
            7,
        ),
        ("date,n / 2020-01-01,1 / 2020-02-01,2", {}, "2020-02-29", 29),
        ("month,n / Jan 2021,1 / Feb 2021,2", {}, "2021-02-28", 28),
        ("year,month,n / 2020,December,1 / 2021,January,2", {}, "2021-01-31", 31),
        ("year,month,day,n / 2020,12,31,1 / 2021,1,1,2", {}, "2021-01-01", 1),
    ],
)
def test_a_period_is_dated_by_its_last_day(read, text, options, last, days):
    reading = read(text, counts="daily", **options)
    assert reading.new.tolist() == [1, 2]
    assert (str(reading.values.index[-1].date()), covered(reading)[-1]) == (last, days)


@pytest.mark.parametrize("step", [1, -1])
def test_numbered_weeks_run_through_several_years(read, step):
    weeks = [*range(40, 54), *range(1, 53), *range(1, 9)]
    rows = [f"{week},{k}" for k, week in enumerate(weeks)][::step]
    reading = read(" / ".join(["week,new_cases", *rows]))
    assert reading.new.tolist() == list(range(len(weeks)))
    assert set(np.diff(reading.values.index).astype("timedelta64[D]").astype(int)) == {7}


DAYS = pd.date_range("2021-03-01", periods=28)
STEADY = pd.Series(100, DAYS, name="new_cases")


@pytest.mark.parametrize("form", ["absent", "empty", "zero", "total"])
def test_monday_covers_the_weekend(form):
    new = STEADY.where(DAYS.day_of_week > 0, 300).where(DAYS.day_of_week < 5)
    forms = {"absent": new.dropna(), "empty": new, "zero": new.fillna(0)}
    reading = read_series(forms.get(form, new.fillna(0).cumsum().rename("total_cases")))
    assert set(reading.new / covered(reading)) == {100}
    assert not any("is missing" in note for note in reading.notes)


def test_daily_reports_may_turn_weekly():
    new = pd.Series(100, pd.date_range("2021-03-01", periods=56), name="new_cases")
    new.iloc[28:] = [0, 0, 0, 0, 0, 0, 700] * 4
    reading = read_series(new)
    assert covered(reading) == [1] * 28 + [7] * 4
    assert (len(reading.values), reading.new.sum()) == (56, 5600)


def test_a_single_gap_is_judged_by_the_count_after_it():
    new = STEADY.drop(DAYS[[5, 15, 16]])
    new[DAYS[17]] = 300
    reading = read_series(new)
    assert set(reading.new / covered(reading)) == {100}
    assert any("missing on 1 of 28" in note for note in reading.notes)
    for gaps, days in (("covered", 28), ("missing", 25)):
        assert sum(covered(read_series(new, options=ReadOptions(gaps=gaps)))) == days


SERIES = pd.Series([1, 1234, 7], DAYS[:3], name="new_cases")
BY_SEX = pd.concat({"F": SERIES - 1, "M": SERIES * 0 + 1}, names=["sex", "day"])


@pytest.mark.parametrize(
    "source",
    [
        SERIES,
        SERIES.rename(None),
        SERIES.tz_localize("Pacific/Auckland"),
        SERIES.to_period("D"),
        SERIES.set_axis(SERIES.index.date),
        SERIES.astype("category"),
        SERIES.astype("float32"),
        SERIES.reindex(DAYS[:4]).astype("Int64"),
        SERIES.rename_axis("when").reset_index().set_axis([7, 3, 9]).convert_dtypes(),
        SERIES.to_frame().T.set_axis(["Chad"]),
        BY_SEX,
        BY_SEX.reset_index().astype({"sex": "category"}),
        BY_SEX.to_frame().unstack("sex"),
    ],
    ids=range(13),
)
def test_a_pandas_table_stands_for_a_file(source):
    before = source.copy()
    new = read_series(source, options=ReadOptions(counts="daily")).new
    assert new.to_dict() == SERIES.to_dict()
    assert source.equals(before)


@pytest.mark.parametrize(("unit", "last", "days"), [("W-MON", 15, 7), ("M", 31, 31)])
def test_periods_end_on_their_last_day(unit, last, days):
    periods = pd.period_range("2021-03-01", periods=3, freq=unit, name="week_start")
    reading = read_series(SERIES.set_axis(periods))
    assert (reading.values.index[-1].day, covered(reading)[-1]) == (last, days)


def test_every_estimate_takes_a_pandas_table():
    cases = pd.Series(100 * np.exp(0.1 * np.arange(28)), DAYS, name="total_cases")
    deaths = (cases / 100).rename("total_deaths")
    assert estimate_growth(cases, deaths).growth_per_day == pytest.approx(0.1)
    assert list(read_sources(cases, deaths, ReadOptions(), None)) == ["cases", "deaths"]
    frame = cases.to_frame().assign(total_tests=10 * cases, population=1e7)
    assert estimate_signals(SignalSettings(), frame).positivity == pytest.approx(0.1)
    for wrong, message in (([1, 2], "type list"), (frame[:0], "no rows"), (pd.DataFrame(), "")):
        with pytest.raises(InputError, match=message or "no"):
            read_series(wrong)
