"""The main job, from a scenario to a result folder."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import Runner, load_result, load_scenario, run, solve
from experiments.analysis.intervals import chance_pct, estimate
from planner import InputError
from tests.papers import PAPERS

SMALL = {"population.agents": 5000, "simulation.replicates": 8}


def small(name="lockdown", **values):
    return load_scenario(name, SMALL | {key.replace("__", "."): v for key, v in values.items()})


@pytest.fixture(scope="module")
def result():
    return run(small(policies=["none", "optimal", "planned"]), runner=Runner(1))


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("run") / "result").parent


def test_the_mean_field_is_the_planners_own(result):
    losses = {k: v["mean_field"]["welfare_loss_pct"] for k, v in result.summary["policies"].items()}
    assert losses == pytest.approx({"none": 1.9055, "optimal": 1.5222, "planned": 1.5222}, abs=3e-4)


def test_intervals_are_students_and_differences_are_paired(result):
    runs = result.tables["replicates"].pivot(
        index="replicate", columns="policy", values="deaths_pct"
    )
    entry = result.summary["policies"]["optimal"]
    alone = stats.ttest_1samp(runs["optimal"], 0).confidence_interval()
    paired = stats.ttest_rel(runs["optimal"], runs["none"]).confidence_interval()
    assert entry["simulated"]["deaths_pct"]["ci95"] == pytest.approx(list(alone))
    assert entry["against_baseline"]["deaths_pct"]["ci95"] == pytest.approx(list(paired))


def test_a_chance_has_the_exact_binomial_interval():
    for hits in (0, 3, 20):
        exact = stats.binomtest(hits, 20).proportion_ci()
        assert chance_pct(np.arange(20) < hits)["ci95"] == pytest.approx(100 * np.array(exact))
    assert estimate([2.0]) == {"mean": 2.0, "sd": None, "ci95": None}


@pytest.mark.slow
def test_two_workers_give_the_numbers_of_one_even_for_a_local_function():
    scenario, own = small(simulation__replicates=30), {"mine": lambda seen: min(0.7, seen.infected)}
    one, two = (run(scenario, policies=own, runner=Runner(workers)) for workers in (1, 2))
    assert one.summary == two.summary
    pd.testing.assert_frame_equal(one.tables["bands"], two.tables["bands"], check_exact=True)


def test_a_saved_result_opens_whole_and_reruns_to_the_same_numbers(result, folder):
    loaded = load_result(folder)
    assert loaded.summary == result.summary
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name], table.reset_index(drop=True), check_exact=True
        )
    assert run(folder / "scenario.toml").summary == result.summary


def test_the_report_stands_alone_and_opens_with_the_findings(result, folder):
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == len(list(folder.glob("figure-*.png"))) == 4
    assert "http" not in page.split("data:image")[0]
    assert page.index("lowest welfare loss") < page.index("<table>")


def test_an_earlier_result_is_replaced_only_on_request(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "summary.json").read_text()
    with pytest.raises(InputError, match="--overwrite"):
        solve("lockdown").save(tmp_path)
    assert (tmp_path / "summary.json").read_text() == before
    solve("lockdown").save(tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "replicates.csv").exists()


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", r"$\bad{$", "NA", "_hidden", "'=x"]
    tables = {"model": "lockdown", "title": names[1], "policies": names}
    tables["policy"] = {name: {"kind": "constant", "level": 0.1} for name in names}
    run(load_scenario(tables, SMALL | {"simulation.replicates": 2})).save(tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert "\n'=1+1," in (tmp_path / "metrics.csv").read_text()
    assert list(load_result(tmp_path).tables["metrics"]["policy"].unique()) == names


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "most_attack_pct"),
    [
        ({"params__initial_infected": 0}, 2.001),
        ({"params__transmission_per_day": 0.02}, 3.5),
        ({"population__agents": 1, "simulation__replicates": 1}, 100),
    ],
    ids=["nobody infected", "R0 below 1", "one run of one person"],
)
def test_small_epidemics_give_a_sensible_report(values, most_attack_pct, tmp_path):
    result = run(small(**values))
    result.save(tmp_path)
    assert result.tables["replicates"]["attack_pct"].max() <= most_attack_pct
    assert np.isfinite(result.tables["replicates"]["welfare_loss_pct"]).all()
    assert " nan" not in " ".join(result.findings)


@pytest.mark.slow
def test_outbreaks_die_out_as_often_as_branching_theory_says():
    start = {"params__initial_susceptible": 0.999, "params__initial_infected": 0.001}
    result = run(
        small(population__agents=1000, simulation__replicates=450, policies=["none"], **start)
    )
    died_out = result.summary["policies"]["none"]["died_out_pct"]
    assert died_out["mean"] == pytest.approx(100 / 3.6, abs=4 * died_out["sd"] / np.sqrt(450))
    assert len(result.tables["replicates"]) == 450
    assert any("dies out early" in finding for finding in result.findings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", PAPERS)
def test_every_model_reports_the_common_metrics(model, tmp_path):
    run(small(model, simulation__replicates=2)).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for entry in summary["policies"].values():
        for name in ("attack_pct", "deaths_pct", "peak_infected_pct", summary["loss"]):
            assert set(entry["simulated"][name]) == {"mean", "sd", "ci95"}
            assert entry["mean_field"][name] > 0


@pytest.mark.slow
def test_the_scalpel_beats_the_hammer_among_individuals():
    policies = run(small("hammer-and-scalpel")).summary["policies"]
    loss = {
        name: entry["simulated"]["welfare_loss_pct"]["mean"] for name, entry in policies.items()
    }
    assert loss["test"] < loss["isolate"] < min(loss["lockdown"], loss["untargeted"]) < loss["none"]


def test_a_run_lasts_until_a_postponed_second_wave_has_passed():
    result = run(small(params__value_of_life=140, simulation__replicates=1))
    deaths = result.summary["policies"]["optimal"]["mean_field"]["deaths_pct"]
    assert deaths == pytest.approx(0.87961, abs=0.01)


def test_policies_that_come_to_the_same_have_no_winner():
    result = run(small(params__transmission_per_day=0.02))
    assert "made no difference" in result.findings[0]


@pytest.mark.parametrize(
    ("values", "caution"),
    [
        (
            {"tracing": {"household_quarantine": True}, "disease__presymptomatic_days": 2},
            "nobody has a household",
        ),
        ({"simulation__days": 10}, "Runs stop on day 10"),
        ({"population__agents": 30}, "stands for 0.3 people"),
        ({"population__agents": 30}, "intervals that depend on deaths"),
    ],
)
def test_a_run_warns_of_what_could_mislead(values, caution, result):
    assert caution in " ".join(run(small(**values)).summary["notes"])
    assert result.summary["notes"] == []
