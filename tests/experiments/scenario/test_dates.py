"""`start_date`, from the scenario to the tables and figures."""

import tomllib
import warnings
from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from matplotlib.figure import Figure

from experiments import Runner, load_result, load_scenario, run
from experiments.scenario.dates import with_dates
from experiments.scenario.loading import parse_assignments
from experiments.views.calendar import with_date_axes
from experiments.views.parts import Chart, Page, Section
from experiments.views.report import page_of
from planner import InputError

START = date(2020, 2, 20)


@pytest.mark.parametrize(
    "values",
    [
        {"start_date": START},
        {"start_date": "2020-02-20"},
        {"start_date": pd.Timestamp(START)},
        parse_assignments(["start_date=2020-02-20"]),
    ],
)
def test_the_date_survives_changing_and_saving(values):
    scenario = load_scenario("lockdown", values).with_values({"population.agents": 10})
    assert scenario.start_date == tomllib.loads(scenario.to_toml())["start_date"] == START
    undated = scenario.with_values({"start_date": None})
    assert "start_date" not in undated.to_toml()
    assert undated.fingerprint() != scenario.fingerprint()


@pytest.mark.parametrize(
    "value", [0, 20200220, True, "1/3/2020", "2020-02-30", datetime(2020, 3, 1, 9), date(20, 3, 1)]
)
def test_anything_but_a_date_is_refused(value):
    with pytest.raises(InputError, match=r"^start_date is .*; it.* must be"):
        load_scenario("lockdown", {"start_date": value})


@pytest.mark.parametrize(
    ("start", "own_start", "days", "levels"),
    [
        (None, None, (0, 10, 21), (0.2, 0.5, 0)),
        ("2020-02-20", None, (10, 20, 31), (0.2, 0.5, 0)),
        ("2020-02-20", "2020-02-29", (1, 11, 22), (0.2, 0.5, 0)),
        ("2020-03-11", None, (0, 11), (0.5, 0)),
        ("2020-03-12", None, (0, 10), (0.5, 0)),
        ("2021-01-01", None, (0,), (0,)),
    ],
)
def test_a_schedules_dates_count_from_day_0(tmp_path, start, own_start, days, levels):
    file = tmp_path / "plan.csv"
    file.write_text("date,level\n2020-03-01,0.2\n2020-03-11,0.5\n2020-03-22,0\n")
    values = {"policy.plan.file": str(file), "policy.plan.start_date": own_start}
    plan = load_scenario("lockdown", values | {"start_date": start}).policy["plan"]
    assert (plan.days, plan.levels) == (days, levels)


def test_a_moment_has_the_date_on_which_it_falls():
    table = pd.DataFrame({"day": [0, sum([0.1] * 10), 9.99, -0.5], "work_day": 1.0})
    dated = with_dates(table, START)
    assert list(dated) == ["day", "date", "work_day"] and "date" not in table
    assert dated["date"].tolist() == ["2020-02-20", "2020-02-21", "2020-02-29", "2020-02-19"]
    assert with_dates(dated, date(1999, 1, 1)).equals(dated)
    assert list(with_dates(table[:0], START)) == list(dated)


def dates_shown(axes):
    """By day, read back from the labels."""
    shown, year = {}, None
    for day, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        words = label.get_text().split()
        year = words.pop() if len(words[-1]) == 4 else year
        text = " ".join([*["1", "Jan"][: 2 - len(words)], *words, year])
        shown[day] = datetime.strptime(text, "%d %b %Y").date()
    return shown


@pytest.mark.parametrize("days", [1, 2, 5, 9, 20, 45, 80, 200, 700, 1500, 20_000])
def test_each_tick_names_the_date_of_its_day(days):
    figure = Figure()
    axes = figure.add_subplot(xlabel="day", xlim=(0, days))
    page = Page("", pd.DataFrame(), [Section("", [Chart("", lambda: figure, "")])])
    with warnings.catch_warnings(action="error"):
        with_date_axes(page, START).sections[0].parts[0].draw()
    shown = dates_shown(axes)
    assert 2 <= len(shown) <= 9 and axes.get_xlim() == (0, days)
    assert shown == {day: START + timedelta(int(day)) for day in shown}


@pytest.mark.slow
def test_a_run_gains_dates_and_nothing_else(tmp_path):
    values = {"population.agents": 500, "simulation.replicates": 2, "simulation.days": 30}
    plain, dated = (
        run(load_scenario("lockdown", values | more), line_list=True, runner=Runner(1))
        for more in ({"policies": ["none"]}, {"policies": ["none"], "start_date": START})
    )
    dated.save(tmp_path)
    loaded = load_result(tmp_path)
    assert loaded.summary["start_date"] == "2020-02-20" and "start_date" not in plain.summary
    for name, before in plain.tables.items():
        pd.testing.assert_frame_equal(dated.tables[name][list(before)], before)
        days = [column for column in before if column.split("_")[-1] == "day"]
        assert dated.tables[name].shape[1] == before.shape[1] + len(days)
        for column in days:
            expected = [str(START + timedelta(day // 1)) for day in before[column].dropna()]
            for result in (dated, loaded):
                assert result.tables[name][column[:-3] + "date"].dropna().tolist() == expected
    parts = [part for section in page_of(loaded).sections for part in section.parts]
    paths = next(part for part in parts if isinstance(part, Chart) and part.name == "paths")
    assert {axes.get_xlabel() for axes in paths.draw().axes if axes.get_visible()} == {"date"}
