import csv

import pytest

from calibration import ReadOptions, read_series
from planner import InputError


def read(path, measure="cases", **options):
    return read_series(path, measure, ReadOptions(**options))


def noted(reading, words):
    return any(words in note for note in reading.notes)


def plain(values, header="date,cases"):
    return header + "".join(f"\n2020-03-{day:02},{value}" for day, value in enumerate(values, 1))


JOHNS_HOPKINS_US = """\
UID,iso3,FIPS,Admin2,Province_State,Country_Region,Lat,Combined_Key,Population,3/1/20,3/2/20,3/3/20
1,USA,1.0,Orange,California,US,33.7,"Orange, California, US",300,1,2,4
2,USA,2.0,Marin,California,US,38.1,"Marin, California, US",200,10,20,40
3,USA,3.0,Orange,Florida,US,28.5,"Orange, Florida, US",100,100,300,700
"""
NEW_YORK_TIMES = """\
date,county,state,fips,cases,deaths
2020-03-01,King,Washington,53033,5,1
2020-03-02,King,Washington,53033,9,2
2020-03-02,Pierce,Washington,53053,2,0
2020-03-02,Washington,Oregon,41067,70,0
"""
ECDC_DAILY = """\
dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019
03/03/2020,3,3,2020,7,1,San_Marino,SM,34453
02/03/2020,2,3,2020,4,0,San_Marino,SM,34453
02/03/2020,2,3,2020,9,0,Namibia,NA,2494524
"""
ECDC_WEEKLY = """\
country,country_code,population,indicator,weekly_count,year_week,cumulative_count
Malta,MLT,514564,cases,3,2020-10,3
Malta,MLT,514564,cases,18,2020-11,21
Malta,MLT,514564,deaths,0,2020-10,0
Malta,MLT,514564,deaths,1,2020-11,1
"""


@pytest.mark.parametrize(
    ("text", "measure", "region", "totals", "last", "population"),
    [
        (JOHNS_HOPKINS_US, "cases", "california", [11, 22, 44], "03-03", 500),
        (JOHNS_HOPKINS_US, "cases", "Orange, Florida", [100, 300, 700], "03-03", 100),
        (JOHNS_HOPKINS_US, "cases", None, [111, 322, 744], "03-03", 600),
        (NEW_YORK_TIMES, "cases", "Washington", [5, 11], "03-02", None),
        (ECDC_DAILY, "cases", "San Marino", [4, 11], "03-03", 34453),
        (ECDC_DAILY, "cases", "NA", [9], "03-02", 2494524),
        (ECDC_WEEKLY, "cases", None, [3, 21], "03-15", 514564),
        (ECDC_WEEKLY, "deaths", "MLT", [0, 1], "03-15", 514564),
        ("date,Chad,Peru\n2020-03-01,1,5\n2020-03-02,2,7", "cases", "peru", [5, 7], "03-02", None),
        ("date,cases\n1 Mar 20,1\n2 Mar 20,2", "cases", None, [1, 2], "03-02", None),
        (plain([1, 2], "date,Number of new cases"), "cases", None, [1, 3], "03-02", None),
        (plain([1, 2], "date,New York"), "cases", None, [1, 2], "03-02", None),
        ("2020-03-01,1\n2020-03-02,2", "cases", None, [1, 2], "03-02", None),
    ],
    ids=range(13),
)
def test_layouts(save, text, measure, region, totals, last, population):
    reading = read(save(text), measure, region=region)
    assert reading.values.tolist() == totals
    assert str(reading.values.index[-1].date()) == f"2020-{last}"
    assert reading.population == population


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (JOHNS_HOPKINS_US, {"region": "Califronia"}, "did you mean 'California'"),
        (JOHNS_HOPKINS_US, {"region": "Orange"}, "--region 'Orange, California'"),
        (ECDC_DAILY, {}, "2 regions; give --region"),
        (plain(["1,2"], "date,left,right"), {}, "--value-column"),
        (plain([1]), {"value_column": "case"}, "did you mean 'cases'"),
        ("when,cases\nsoon,1", {}, "--date-column"),
        (plain([1, "many"]), {}, "line 3, column 'cases': 'many'"),
        (plain([1, "1,234"]), {}, "line 3: 3 cells"),
        (plain([1, '"2', 3]), {}, "line 3: a quotation mark"),
        (plain([900, "1.234"]), {}, "could be 1.234 or 1234; give --decimal"),
        (plain([1, 2]) + "\n2020-03-01,3", {}, "lines 2 and 4.*--region-column"),
        (plain([1, 5, 2, 9]), {}, "falls on 2020-03-03.*--counts"),
        (plain([1, 2]), {"counts": "weekly"}, "less than a week apart"),
        (plain([-1, 2], "date,total_cases"), {}, "negative on 2020-03-01"),
        ('date,cases,note\n2020-03-01,1,"two\nlines"\n\n2020-03-02,x,', {}, "line 5"),
    ],
    ids=range(15),
)
def test_refusals_name_the_cause(save, text, options, message):
    with pytest.raises(InputError, match=message):
        read(save(text), **options)


def test_the_user_can_name_the_columns(save):
    path = save("Tag;Ort;Anzahl;Betten\n13.03.2020;A;1;7\n13.03.2020;B;2;8\n14.03.2020;B;3;9")
    options = {"date_column": "tag", "region_column": "ort", "value_column": "anzahl"}
    assert read(path, region="B", counts="daily", **options).values.tolist() == [2, 5]


def test_an_unnamed_kind_of_count_is_inferred_and_said(save):
    rising, wavering = read(save(plain([1, 3, 6]))), read(save(plain([4, 2, 5, 1])))
    assert (rising.counts, rising.new.tolist()) == ("cumulative", [2, 3])
    assert (wavering.counts, wavering.new.tolist()) == ("daily", [4, 2, 5, 1])
    assert noted(rising, "--counts")
    assert noted(wavering, "--counts")


def test_missing_days_and_falling_totals_are_named(save):
    reading = read(save(plain([5, "", 9, 8, 12], "date,total_cases")))
    assert reading.values.tolist() == [5, 9, 8, 12]
    assert noted(reading, "missing on 1 of 5 dates, first on 2020-03-02")
    assert noted(reading, "falling total on 1 of its dates, first on 2020-03-04")


def test_a_national_row_is_not_added_to_its_regions(save):
    path = save(
        "country,state,2020-03-01,2020-03-02,2020-03-03\nX,A,1,2,3\nX,Land,5,7,9\nX,B,4,5,6"
    )
    for region in (None, "X"):
        reading = read(path, region=region)
        assert reading.values.tolist() == [5, 7, 9]
        assert noted(reading, "'Land' is the total of the others")


def test_a_row_of_totals_and_a_footnote_are_left_out(save):
    reading = read(save(plain([1, 2], "date,new_cases") + "\nTotal,3\nSource: the ministry"))
    assert reading.values.tolist() == [1, 3]


def test_spellings_of_one_region_are_joined(save):
    reading = read(save(plain(["Wien,1", "WIEN,2", "Wien,3"], "date,region,cases")))
    assert (reading.region, reading.values.tolist()) == ("Wien", [1, 2, 3])


@pytest.mark.parametrize(
    ("region", "totals"),
    [
        ("US", (2_645_092, 127_430, 720_631)),
        ("Korea, South", (12_850, 282, 11_613)),
        ("Australia", (7_920, 104, 7_040)),
    ],
)
def test_johns_hopkins_totals(public_data, region, totals):
    files = {"cases": "confirmed", "deaths": "deaths", "recovered": "recovered"}
    for (measure, word), total in zip(files.items(), totals, strict=True):
        path = public_data / f"time_series_covid19_{word}_global.csv"
        assert read(path, measure, region=region).values["2020-06-30"] == total


def test_our_world_in_data_matches_its_own_rows(public_data):
    path = public_data / "owid-covid-data_12countries_2020.csv"
    with path.open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if row["iso_code"] == "DEU"]
    cases, tests = (read(path, measure, region="Germany") for measure in ("cases", "tests"))
    assert cases.values.tolist() == [float(row["total_cases"]) for row in rows]
    assert cases.population == float(rows[0]["population"])
    assert (len(tests.values), tests.step_days) == (42, 7)


def test_the_italian_file_is_consistent(public_data):
    path = public_data / "dpc-covid19-ita-andamento-nazionale.csv"
    cases, deaths, recovered, active = (
        read(path, measure) for measure in ("cases", "deaths", "recovered", "active")
    )
    assert len(cases.values) == 1781
    assert (cases.values - deaths.values - recovered.values)[:100].equals(active.values[:100])
    assert noted(deaths, "falling total on 3 of its dates, first on 2020-06-24")


def test_austria_is_the_sum_of_its_states(public_data):
    path = public_data / "austria_CovidFaelle_Timeline.csv"
    with path.open(encoding="utf-8-sig") as stream:
        states = list(csv.DictReader(stream, delimiter=";"))[-10:-1]
    nation = read(path)
    assert nation.region == "Österreich"
    assert nation.values.iloc[-1] == sum(int(row["AnzahlFaelleSum"]) for row in states)
    assert nation.population == sum(int(row["AnzEinwohner"]) for row in states)
