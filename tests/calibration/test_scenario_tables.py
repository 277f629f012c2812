from datetime import date

import pytest

from calibration import (
    read_age_mixing,
    read_ages,
    read_fatality_by_age,
    read_household_sizes,
    read_schedule,
)
from planner import InputError


@pytest.mark.parametrize(
    "text",
    [
        "day,level\n30,0.25\n0,0.5",
        "Day;Lockdown\n0;50 %\n30;0,25",
        "level (%),date\n50,15 Mar 2020\n25%,14 Apr 2020",
        "0 0.5\n30 0.25",
    ],
)
def test_schedules(save, text):
    assert read_schedule(save(text)) == ([0, 30], [0.5, 0.25])


def test_schedule_dates_count_from_the_start(save):
    notes = []
    path = save("date,level\n2020-03-15,0.5")
    assert read_schedule(path, date(2020, 3, 1), notes=notes) == ([14], [0.5])
    assert "data.csv: day 0 is 2020-03-01." in notes


def test_household_sizes_fill_gaps(save):
    assert read_household_sizes(save("size,households\n4+,10\n1,30")) == [0.75, 0, 0, 0.25]


def test_ages_are_sorted_and_chosen_by_country(save):
    path = save("country,age,population\nA,65+,1\nA,0-64,3\nB,0-64,1\nB,65+,1")
    assert read_ages(path, "a") == ([0, 65], [0.75, 0.25])


@pytest.mark.parametrize(
    "text",
    [
        "age,0-19,20+\n20+,3,4\n0-19,1,2",
        ",20+,0-19\n0-19,2,1\n20+,4,3",
        "0-19,20+\n1,2\n3,4",
        "20+,0-19,age\n2,1,0-19\n4,3,20+",
        "0,20\n1,2\n3,4",
        "age,0,20\n0,1,2\n20,3,4",
        "0-19,1,2\n20+,3,4",
        "age_to,age_from,contacts\n0-19,0-19,1\n20+,0-19,2\n0-19,20+,3\n20+,20+,4",
    ],
)
def test_mixing_has_a_row_for_the_person_and_a_column_for_the_contact(save, text):
    bounds, matrices = read_age_mixing(save(text))
    assert bounds == [0, 20]
    assert {name: m.tolist() for name, m in matrices.items()} == {"other": [[1, 2], [3, 4]]}


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_schedule, "day,level\n0,50", "line 2.*not a share"),
        (read_schedule, "day,level\n0,0.5\n0,0.2", "line 3.*comes twice"),
        (read_schedule, "start,end,level\n0,9,0.5", "row of level 0"),
        (read_schedule, "month,day,level\n3,20,0.5\n4,2,0", "month and day"),
        (read_schedule, "date,level\n20200323.0,0.5", "too large for a day"),
        (read_household_sizes, "size\n1\n2", "one column of values and has none"),
        (read_household_sizes, "size,households\n0,5", "line 2.*not a household size"),
        (read_ages, "age,population\n0-4,1\n05-Sep,1", "line 3.*not an age band"),
        (read_ages, "age,population\n0-4,1\n10+,1", "line 2.*next band"),
        (read_ages, "iso3,age,population\nA,0+,1\nB,0+,1", "several countries"),
        (read_fatality_by_age, "age,ifr\n0-79,0.1\n80+,7.8", "line 3.*not a share"),
        (read_fatality_by_age, "age,low,high\n0+,0.1,0.2", "low, high"),
        (read_age_mixing, "1,2\n3,4", "names no age bands"),
        (read_age_mixing, "age_from,age_to,contacts\n0-4,0-4,1\n5+,5+,1", "from age 0 to age 5"),
    ],
)
def test_refusals_name_the_cause(save, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(save(text))


def test_public_tables(public_data):
    assert read_household_sizes(public_data / "uk_household_sizes.csv")[0] == 7452 / 27600
    bounds, shares = read_ages(public_data / "age_distribution_wpp.csv", "GBR")
    assert (bounds, sum(shares)) == (list(range(0, 85, 5)), pytest.approx(1))
    _, fatality = read_fatality_by_age(public_data / "ifr_by_age.csv", "verity2020_ifr_percent")
    assert fatality[-1] == pytest.approx(0.078)
    _, matrices = read_age_mixing(public_data / "prem2017_contacts_gbr_usa.csv", "GBR")
    assert set(matrices) == {"home", "work", "school", "other"}
    assert matrices["home"][0, 1] == 0.5518541396028702
