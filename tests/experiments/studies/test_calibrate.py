import csv
import json
import runpy
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.text import Text
from typer.testing import CliRunner

import experiments
from calibration import FitSettings, GrowthSettings, ReadOptions, SignalSettings
from experiments.cli import app
from experiments.views.parts import Chart
from experiments.views.report import page_of
from planner import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"
CASES = EXAMPLES / "simulated_cases.csv"
KNOWN = ("--lockdown-start", "2020-03-23", "--infectious-days", 10, "--reporting-share", 0.5)
KOREA = ("--positivity", 0.018, "--prevalence", 0.00021, "--tested-share", 0.012)
SMALL = {"population.agents": 2000, "simulation.replicates": 2}


def epiplan(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


def calibrate(folder, *arguments):
    return json.loads(epiplan("calibrate", *arguments, "--out", folder, "--json"))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    calibrate(folder, "fit", CASES, *KNOWN, "--draws", 40)
    return folder


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(str(EXAMPLES / "simulate_cases.py"))["simulate"]()
    assert CASES.read_text().startswith("# SIMULATED")
    assert pd.read_csv(CASES, comment="#")["new_cases"].tolist() == made["new_cases"].tolist()


def test_least_squares_gives_the_published_school_outbreak(public_data, tmp_path):
    summary = calibrate(
        tmp_path,
        *("fit", public_data / "influenza_england_1978_school.csv", "--value-column", "in_bed"),
        *("--population", 763, "--start-date", "1978-01-21", "--initial-cases", 1),
        *("--method", "least-squares", "--estimate", "infectious_days", "--draws", 20),
    )
    assert summary["transmission_per_day"] == pytest.approx(1.67, abs=0.01)
    assert summary["recovery_per_day"] == pytest.approx(0.443, abs=0.01)


def test_a_fit_writes_a_scenario_that_runs_from_its_estimate(fitted):
    summary = experiments.load_result(fitted).summary
    scenario = experiments.load_scenario(fitted / "scenario.toml", SMALL)
    params = scenario.parameters()
    assert params.transmission_per_day == summary["transmission_per_day"]
    assert params.effectiveness == summary["effectiveness"]
    assert params.initial_infected * 100_000 == pytest.approx(summary["initial_cases"])
    assert str(scenario.start_date) == summary["start_date"]
    assert "optimal" in experiments.run(scenario).summary["policies"]


def test_every_draw_is_a_set_of_scenario_values(fitted):
    draws = pd.read_csv(fitted / "draws.csv")
    names = ("transmission_per_day", "effectiveness", "initial_infected", "initial_susceptible")
    assert list(draws) == [f"params.{name}" for name in names]
    assert draws.nunique().tolist() == [40] * 4
    scenario = experiments.load_scenario(fitted / "scenario.toml")
    for draw in draws.to_dict("records"):
        assert scenario.with_values(draw).parameters().effectiveness == draw["params.effectiveness"]


@pytest.mark.slow
def test_robustness_takes_the_draws(fitted, tmp_path):
    printed = epiplan(
        *("robustness", fitted / "scenario.toml", "--draws", fitted / "draws.csv"),
        *(
            "--stress",
            "none",
            "--no-estimated",
            "--set",
            "simulation.replicates=3",
            "--out",
            tmp_path,
            "--json",
        ),
    )
    assert "params.effectiveness" in printed


def test_signals_write_a_scenario_that_runs(tmp_path):
    summary = calibrate(tmp_path, "signals", *KOREA)
    assert summary["signal_if_infected"] == pytest.approx(0.384, abs=5e-4)
    scenario = experiments.load_scenario(tmp_path / "scenario.toml", SMALL | {"policies": ["none"]})
    assert scenario.parameters().signal_if_susceptible == pytest.approx(0.0044, abs=5e-6)
    assert "none" in experiments.run(scenario).summary["policies"]


def test_growth_joins_the_johns_hopkins_files(public_data, tmp_path):
    cases, deaths, recovered = (
        public_data / f"time_series_covid19_{name}_global.csv"
        for name in ("confirmed", "deaths", "recovered")
    )
    others = ("--deaths", deaths, "--recovered", recovered)
    summary = calibrate(tmp_path, "growth", cases, *others, "--region", "Italy")
    assert summary["growth_per_day"] == pytest.approx(0.2135, abs=5e-5)
    assert summary["first_date"] == "2020-02-23"


@pytest.mark.parametrize(
    ("command", "settings"),
    [("growth", GrowthSettings), ("fit", FitSettings), ("signals", SignalSettings)],
)
def test_every_setting_is_a_flag_of_the_same_name(command, settings):
    lines = epiplan("calibrate", command, "--help").splitlines()
    flags = {line.split()[0] for line in lines if line.startswith("  --")}
    for name in (*settings.model_fields, *ReadOptions.model_fields):
        assert f"--{name.replace('_', '-')}" in flags


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--reporting-share", "40", r"--reporting-share is '40'; it is a share"),
        ("--lockdown-start", "23 March", "--lockdown-start is '23 March'"),
        ("--estimate", "luck", "--estimate is 'luck'; it must be 'infectious_days'"),
        ("--population", "nan", "--population is 'nan'"),
    ],
)
def test_a_bad_flag_is_named(tmp_path, flag, text, message):
    with pytest.raises(InputError, match=message):
        calibrate(tmp_path, "fit", CASES, flag, text)


@pytest.mark.parametrize("name", ["<script>", "=1+1", r"$\frac$"])
@pytest.mark.parametrize("command", ["growth", "pooled", "fit", "signals"])
def test_a_regions_name_stays_text(tmp_path, command, name):
    rows = pd.read_csv(CASES, comment="#").assign(new_tests=100)
    other = rows.assign(region="Elsewhere", new_cases=3 * rows["new_cases"])
    pd.concat([rows.assign(region=name), other]).to_csv(file := tmp_path / "in.csv", index=False)
    arguments = {
        "growth": ("growth", file, "--region", name),
        "pooled": ("growth", file),
        "fit": ("fit", file, "--region", name, "--draws", 20, "--last-date", "2020-03-23"),
        "signals": ("signals", file, "--region", name, "--tested-per", "week"),
    }
    calibrate(folder := tmp_path / "out", *arguments[command])

    page = (folder / "report.html").read_text()
    assert "<script" not in page
    assert name.replace("<", "&lt;").replace(">", "&gt;") in page
    for table in folder.glob("*.csv"):
        cells = (cell for row in csv.reader(table.read_text().splitlines()) for cell in row)
        assert not any(cell.startswith("=") for cell in cells)
    result = experiments.load_result(folder)
    if command == "pooled":
        assert name in result.tables["regions"]["region"].tolist()
        return
    assert name in tomllib.loads((folder / "scenario.toml").read_text())["title"]
    for chart in page_of(result).sections[0].parts:
        if isinstance(chart, Chart):
            texts = (text.get_text().replace(r"\$", "$") for text in chart.draw().findobj(Text))
            assert any(name in text for text in texts)
