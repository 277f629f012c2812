"""`reproduce`, against the independent solutions and against `solve`."""

import hashlib
import json
import math
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from experiments import load_result, papers, reproduce
from experiments.papers import read_paper
from experiments.studies.outbreak_control import OUTBREAKS
from experiments.views.drawings import FIRST_LAYOUTS
from experiments.views.report import page_of, redraw
from planner import InputError, solve
from planner.registry import get_model
from tests.experiments.studies.branching import INDEPENDENT_PCT

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1" / "reproduce"
REFERENCE = Path(__file__).parents[2] / "reference"
EVERY_MODEL = ["lockdown", "testing", "timing", pytest.param("vaccine", marks=pytest.mark.slow)]

result_of = cache(reproduce)


def computed(model, case, metric):
    rows = result_of(model).tables["comparison"]
    return rows["computed"][(rows["case"] == case) & (rows["metric"] == metric)].iloc[0]


@pytest.mark.parametrize("model", EVERY_MODEL)
@pytest.mark.slow
def test_computed_cells_agree_with_the_independent_solution(model):
    reference = json.loads((REFERENCE / f"{model}.json").read_text())
    params, paper = get_model(model).params, read_paper(model)
    answers = {params.parse(case["params"]): case["computed"] for case in reference["cases"]}
    # The reference spells out the signals that these cases name.
    spelled = {
        "untargeted tests": {"signal_if_susceptible": 1, "signal_if_infected": 1},
        "tests, Germany": {"signal_if_susceptible": 0.003, "signal_if_infected": 0.1},
    }
    spelled["isolation, Germany"] = spelled["tests, Germany"] | {"regime": "isolate"}
    checked = set()
    for cell in (cell for table in paper.tables for cell in table.cells()):
        if tolerance := reference["tolerance"].get(cell.metric):
            answer = answers[params.parse((paper.cases | spelled)[cell.case])][cell.metric]
            if isinstance(tolerance, str):
                tolerance = abs(answer) * float(tolerance.removesuffix("%")) / 100
            assert computed(model, cell.case, cell.metric) == pytest.approx(answer, abs=tolerance)
            checked.add(cell.case)
    assert checked == {case for table in paper.tables for case in table.rows}


def test_the_finding_counts_the_cells_that_round_to_the_print():
    result = result_of("lockdown")
    cells = result.tables["comparison"].query("source == 'table'")
    same = sum(f"{row.computed:.1f}" == row.printed for row in cells.itertuples())
    assert 0 < same < 45
    assert result.summary["papers"]["lockdown"]["tables"]["match"] == same
    assert f"we match {same} of 45 table cells" in result.findings[0]


def test_the_lockdown_maps_agree_with_the_path_and_with_the_closed_form():
    tables = result_of("lockdown").tables
    states, path = tables["lockdown_states"], tables["lockdown_paths"].query("line == 'benchmark'")
    # With almost nobody susceptible, the only cost is the deaths of those now infected.
    edge = states[states["susceptible_pct"] == states["susceptible_pct"].min()].iloc[-1]
    i, gamma, d = edge["infected_pct"] / 100, 1 / 18, 0.717 / 365
    cost = 20 * gamma * i * (0.01 / (d + gamma) + 0.05 * i / (d + 2 * gamma))
    assert edge["welfare_loss_pct"] == pytest.approx(100 * 0.05 * cost, rel=0.03)
    for day in (5, 40, 200):
        now, plane = path.iloc[day], ["susceptible_pct", "infected_pct"]
        nearest = (states[plane] - now[plane].astype(float)).abs().sum(axis="columns").idxmin()
        assert states["lockdown_pct"][nearest] == pytest.approx(now["lockdown_pct"], abs=3)


def test_signals_and_thresholds_round_to_the_printed_ones():
    assert round(computed("testing", "South Korea", "signal_if_susceptible"), 4) == 0.0044
    assert round(computed("testing", "South Korea", "signal_if_infected"), 2) == 0.38
    assert round(computed("timing", "none", "second_wave_effectiveness"), 2) == 0.39
    assert round(computed("timing", "none", "matching_threshold"), 4) == 0.3991


def test_each_welfare_surface_is_lowest_beside_the_planners_window():
    tables = result_of("timing").tables
    windows = tables["timing_windows"].query("line == 'planner'")
    ending = windows[np.isfinite(windows["end_week"])]
    assert len(ending) == 6
    for window in ending.itertuples():
        surface = tables["timing_surfaces"].query("setting == @window.setting")
        lowest = surface.loc[surface["welfare_loss_usd"].idxmin()]
        assert lowest["start_week"] == pytest.approx(window.start_week, abs=1)


def test_the_drawn_consumption_averages_to_the_first_years_loss():
    path = result_of("timing").tables["timing_paths"].query("line == 'none' and week < 52")
    loss = computed("timing", "none", "consumption_loss_pct")
    assert 100 - path["consumption_pct"].mean() == pytest.approx(loss, abs=0.005)


@pytest.mark.slow
def test_reusing_the_policy_for_an_early_vaccine_equals_solving_afresh():
    afresh = solve("vaccine", {"vaccine_week": 25}).metrics
    for metric in ("deaths_averted_pct", "cost_per_death_musd"):
        assert computed("vaccine", "baseline", f"early_{metric}") == pytest.approx(afresh[metric])


@pytest.mark.slow
def test_the_map_of_a_vaccines_value_agrees_with_its_value_by_date():
    tables = result_of("vaccine").tables
    plane, states = ["susceptible_pct", "infected_pct"], tables["vaccine_states"]
    now = tables["vaccine_paths"].query("line == 'baseline' and week == 10")[plane].iloc[0]
    nearest = (states[plane] - now).abs().sum(axis="columns").idxmin()
    by_date = tables["vaccine_worth"].query("line == 'baseline' and week == 10")
    expected = by_date["vaccine_value_busd"].item()
    assert states["vaccine_value_busd"][nearest] == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_a_vaccine_deepens_the_early_lockdown_as_the_caption_says():
    early = result_of("vaccine").tables["vaccine_states"]
    early = early.query("susceptible_pct > 90 and 2 < infected_pct < 4")
    assert len(early) > 0
    assert (early["later_lockdown_pct"] > early["lockdown_pct"]).all()


def test_a_table_keeps_the_papers_order_and_its_empty_cells():
    table = page_of(result_of("timing")).sections[1].parts[2]
    assert list(table) == ["Case", "Start (week)", "End (week)", "Length (weeks)"]
    assert table["Case"].tolist() == ["equilibrium", "S-only", "I-only", "broad", "passports"]
    assert table.iloc[2].tolist() == ["I-only", "0 / 0.0 ✓", "", "∞ / ∞ ✓"]


@pytest.mark.parametrize(
    "model",
    [
        "testing",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("lockdown", "vaccine", "timing")),
    ],
)
def test_a_saved_result_redraws_to_the_same_page(model, tmp_path):
    page = result_of(model).save(tmp_path).read_text("utf-8")
    assert page.count("<img") == len(read_paper(model).figures)
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page


@pytest.mark.slow
def test_editing_a_papers_layout_cannot_alter_a_saved_report(tmp_path, monkeypatch):
    new, old = tmp_path / "new", shutil.copytree(FORMAT_1, tmp_path / "old")
    result_of("lockdown").save(new)
    assert "figures" not in load_result(old).summary["papers"]["lockdown"]
    before = {folder: redraw(load_result(folder), folder).read_bytes() for folder in (new, old)}

    text = (Path(papers.__file__).parent / "lockdown.toml").read_text("utf-8")
    (tmp_path / "lockdown.toml").write_text(text.replace("After Figure", "Edited"), "utf-8")
    monkeypatch.setattr(papers, "files", lambda package: tmp_path)
    assert read_paper("lockdown").figures["paths"].caption.startswith("Edited")
    for folder, page in before.items():
        assert redraw(load_result(folder), folder).read_bytes() == page


def test_a_result_is_drawn_from_its_own_layouts(tmp_path):
    result = load_result(FORMAT_1)
    entry = result.summary["papers"]["lockdown"]
    own = result_of("lockdown").summary["papers"]["lockdown"]["figures"]["paths"]
    entry["figures"] = {"mine": own | {"caption": "My own caption"}}
    assert "My own caption" in redraw(result, tmp_path).read_text("utf-8")
    assert [file.name for file in tmp_path.glob("*.png")] == ["figure-lockdown-mine.png"]
    for damaged in ({"a/b": own}, {"mine": own | {"columns": 0}}):
        entry["figures"] = damaged
        with pytest.raises(InputError, match="damaged or was edited"):
            redraw(result, tmp_path)


def test_the_layouts_of_format_1_are_never_edited():
    digest = hashlib.sha256(FIRST_LAYOUTS.read_text("utf-8").encode()).hexdigest()
    assert digest.startswith("514aa6d896732f65")


def test_an_unknown_model_is_named():
    with pytest.raises(InputError, match="unknown model 'vacine'; did you mean 'vaccine'"):
        reproduce("vacine")


@pytest.mark.slow
def test_the_command_covers_every_paper_and_prints_its_summary(tmp_path):
    command = [sys.executable, "-m", "epiplan", "reproduce", "--json", "--out", str(tmp_path)]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert printed == (tmp_path / "summary.json").read_bytes()
    counts = {
        name: paper["tables"]["printed"] for name, paper in json.loads(printed)["papers"].items()
    }
    assert counts == {"lockdown": 45, "testing": 45, "vaccine": 80, "timing": 62, "groups": 0}
    assert len(json.loads(printed)["outbreak_control"]["points"]) == 6
    contained = load_result(tmp_path).tables["outbreak_control"]["mean"]
    for ours, expected in zip(contained, INDEPENDENT_PCT.values(), strict=True):
        error = math.sqrt(max(expected * (100 - expected), 10) / OUTBREAKS)
        assert ours == pytest.approx(expected, abs=4 * error)
