from datetime import date

import pandas as pd
import pytest
from pytest import approx

from calibration import read_schedule
from experiments import load_scenario
from planner import InputError
from tests.calibration.linked.helpers import FILES, linked, schedule, workbook

OXFORD = """CountryName,CountryCode,RegionName,RegionCode,Jurisdiction,Date,C1_Flag,StringencyIndex
Freedonia,FRE,North,FR_N,STATE_TOTAL,20200322,1,90.00
Freedonia,FRE,North,FR_N,STATE_TOTAL,20200323,1,95.00
Freedonia,FRE,,,NAT_TOTAL,20200321,,
Freedonia,FRE,,,NAT_TOTAL,20200322,,20.00
Freedonia,FRE,,,NAT_TOTAL,20200323,1,80.00
Freedonia,FRE,,,NAT_TOTAL,20200324,1,
Freedonia,FRE,,,NAT_TOTAL,20200325,1,80.00
Freedonia,FRE,,,NAT_TOTAL,20200326,1,40.00
Sylvania,SYL,,,NAT_TOTAL,20200322,0,10.00
"""
GOOGLE = """country_region_code,country_region,sub_region_1,sub_region_2,metro_area,place_id,date,\
parks_percent_change_from_baseline,workplaces_percent_change_from_baseline
NA,Namibia,,,,Ch1,2020-03-01,5,3
NA,Namibia,,,,Ch1,2020-03-02,9,-40
NA,Namibia,,,Big Metro,Ch2,2020-03-01,,-11
NA,Namibia,East,,,Ch3,2020-03-01,,-22
NA,Namibia,East,Orange,,Ch4,2020-03-01,,-33
NA,Namibia,West,Orange,,Ch5,2020-03-01,,-44
"""
WORK = {"value_column": "workplaces_percent_change_from_baseline", "scale": -100}
STRINGENCY = {"value_column": "StringencyIndex", "scale": 100}


@pytest.mark.parametrize("name", ["stringency.csv", "mobility.csv"])
def test_an_index_needs_its_column_and_scale(name):
    with pytest.raises(InputError, match=r"policy\.plan\.value_column.*policy\.plan\.scale"):
        schedule(FILES / name)


def test_stringency_and_mobility():
    days, levels, notes = schedule(FILES / "stringency.csv", **STRINGENCY)
    assert (days, levels) == ([0, 9, 31], approx([0.1111, 0.7963, 0.5]))
    assert "from 'StringencyIndex', each holding from its 'Date'" in notes
    assert "the last level, 0.5, holds from day 31 for ever" in notes
    days, levels, notes = schedule(FILES / "mobility.csv", **WORK)
    assert (days, levels) == ([0, 1, 2], [0, 0.35, 0.61])
    assert "beyond the scale are taken as level 0: 1, as far as 2" in notes
    assert schedule(FILES / "mobility.csv", scale=[-10, -60])[1] == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("name", "scale"),
    [("mobility.csv", 100), ("stringency.csv", 1), ("stringency.csv", -100), ("mobility.csv", 0)],
)
def test_a_wrong_scale_is_refused(name, scale):
    with pytest.raises(InputError, match=r"policy\.plan\.scale"):
        schedule(FILES / name, scale=scale)


def test_percent_signs_are_on_the_scale(save):
    assert schedule(save("day,change\n0,-35%\n7,-50"), scale=-100)[1] == [0.35, 0.5]


def test_oxfords_layout(save):
    path = save(OXFORD)
    with pytest.raises(InputError, match=r"Freedonia, Sylvania.*policy\.plan\.region"):
        schedule(path, **STRINGENCY)
    days, levels, notes = schedule(path, region="fre", **STRINGENCY)
    assert (days, levels) == ([1, 2, 5], [0.2, 0.8, 0.4])
    assert "keep the level before them: 2" in notes
    assert schedule(path, region="North", **STRINGENCY)[1] == [0.9, 0.95]
    wide = ",country_code,country_name,01Jan2020,02Jan2020,03Jan2020\n1,A,Aa,0,,30\n2,B,Bb,5,6,7"
    assert schedule(save(wide), region="Aa", scale=100)[:2] == ([0, 2], [0, 0.3])


@pytest.mark.parametrize(
    ("region", "last"), [(None, 0.4), ("Big Metro", 0.11), ("East", 0.22), ("Orange, West", 0.44)]
)
def test_googles_layout(save, region, last):
    assert schedule(save(GOOGLE), region=region, **WORK)[1][-1] == last


def test_a_name_that_two_regions_share(save):
    with pytest.raises(InputError, match=r"policy\.plan\.region='Orange, East'"):
        schedule(save(GOOGLE), region="Orange", **WORK)


def test_two_regions_are_never_interleaved(save):
    path = FILES / "schedule_two_regions.csv"
    with pytest.raises(InputError, match=r"North, South.*policy\.plan\.region"):
        schedule(path)
    assert schedule(path, region="south")[:2] == ([0, 31], [0.2, 0.1])
    path = save(path.read_text().replace("region", "Bundesland"))
    with pytest.raises(InputError, match=r"'Bundesland'.*policy\.plan\.region_column"):
        schedule(path)
    assert schedule(path, region="North", region_column="Bundesland")[1] == [0.6, 0]
    with pytest.raises(InputError, match="a schedule for each 'zone'"):
        schedule(save("zone,day,level\n1,0,0.6\n1,30,0\n2,10,0.2"))
    phases = save("day,level,phase\n0,0.5,shut\n9,0,open\n20,0.6,shut\n30,0,open")
    assert schedule(phases)[0] == [0, 9, 20, 30]


def test_a_schedule_from_pandas():
    index = pd.Series([10, None, 80], pd.date_range("2020-03-02", periods=3), name="stringency")
    assert read_schedule(index, date(2020, 3, 1), scale=100) == ([1, 3], [0.1, 0.8])
    assert read_schedule(pd.DataFrame({"day": [0, 9], "level": [0.125, 0]})) == ([0, 9], [0.125, 0])


def mixing(path, **keys):
    return linked("town.age_mixing", path, "town.", **keys).town.age_mixing


def test_a_country_picks_its_sheet():
    path = FILES / "mixing_by_sheet.xlsx"
    assert mixing(path, country="Sylvania")["other"][0] == (30, 20, 2)
    assert mixing(path, age_mixing_sheet="Freedonia")["other"][0] == (3, 2, 0.2)
    for keys in ({}, {"country": "Ruritania"}):
        with pytest.raises(InputError, match=r"2 sheets.*town\.age_mixing_sheet"):
            mixing(path, **keys)


def test_a_sheet_for_each_setting(save):
    path = save(workbook(Home="0-19,20+\n1,2\n3,4", Work="0-19,20+\n0,0\n0,7"), "mixing.xlsx")
    assert mixing(path) == {"home": ((1, 2), (3, 4)), "work": ((0, 0), (0, 7))}


def test_the_country_holds_for_every_table_of_a_town(save):
    homes = save("country,size,households\nA,1,1\nA,2,1\nB,1,1\nB,2,3", "homes.csv")
    ages = save("Land,Alter,m,f\nX,0-64,1,3\nX,65+,1,1\nY,0-64,1,1\nY,65+,1,1", "ages.csv")
    with pytest.raises(InputError, match=r"A, B.*town\.country"):
        linked("town.household_sizes", homes)
    keys = {"age_shares_region": "X", "age_shares_region_column": "Land", "age_shares": str(ages)}
    with pytest.raises(InputError, match=r"m, f.*town\.age_shares_value_column"):
        linked("town.household_sizes", homes, "town.", country="B", **keys)
    keys["age_shares_value_column"] = "f"
    town = linked("town.household_sizes", homes, "town.", country="B", **keys).town
    assert (town.household_sizes, town.age_shares) == ((0.25, 0.75), (0.75, 0.25))


def test_people_by_household_size_are_not_households(save):
    town = linked("town.household_sizes", save("size,people\n1,10\n2,60")).town
    assert town.household_sizes == approx((0.25, 0.75))


def test_a_saved_scenario_holds_what_the_keys_picked(save):
    path = save(OXFORD)
    first = linked("policy.plan.file", path, "policy.plan.", region="North", **STRINGENCY)
    assert any("policy.plan.region = 'North'" in note for note in first.notes)
    path.unlink()
    again = load_scenario(save(first.saved_files()["scenario.toml"], "scenario.toml"))
    assert again.policy["plan"].levels == (0.9, 0.95)
    with pytest.raises(InputError, match="name the file again"):
        again.with_values({"policy.plan.region": "Sylvania"})
