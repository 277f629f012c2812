import json
import subprocess
import sys

import pandas as pd
import pytest

from experiments import Runner, load_result, load_scenario, robustness, run
from planner.settings import InputError

MODELS = ["lockdown", "testing", "vaccine", "timing"]
SMALL = {"population.agents": 3000, "simulation.replicates": 6, "params.horizon_weeks": 30}
TRUE_TRANSMISSION = {
    "params.work_transmission_per_week": 1.875,
    "params.home_transmission_per_week": 0.0125,
}


def small(values=None):
    return load_scenario("testing", SMALL | (values or {}))


@pytest.fixture(scope="module")
def result():
    return robustness(small(), capacity=0.1, estimated=False, runner=Runner(1))


def losses(result, **where):
    table = result.tables["replicates"]
    return table[(table[list(where)] == pd.Series(where)).all(axis=1)][
        result.summary["loss"]
    ].values


def measure(result, stress, policy, name):
    return result.summary["stresses"][stress]["policies"][policy][name]


def test_regret_is_against_a_planner_who_knew_the_truth(result):
    misled = {
        "kind": "optimal",
        "believes": {"work_transmission_per_week": 1.5, "home_transmission_per_week": 0.01},
    }
    both = run(
        small(TRUE_TRANSMISSION | {"policies": ["optimal", "misled"], "policy.misled": misled})
    )
    expected = both.summary["policies"]["misled"]["against_baseline"]["welfare_loss_pct"]
    regret = measure(result, "transmission=1.25", "optimal", "regret")
    assert regret["mean"] != 0
    assert regret["ci95"] == pytest.approx(expected["ci95"])


def test_bad_information_harms_only_the_policies_that_look(result):
    for stress in ("late=14", "survey=500"):
        assert measure(result, stress, "planned", "harm")["ci95"] == [0, 0]
        assert measure(result, stress, "none", "harm")["ci95"] == [0, 0]
        assert measure(result, stress, "optimal", "harm")["sd"] > 0


def test_harm_is_measured_on_the_same_clock(result):
    daily = losses(run(small({"simulation.continuous_time": True})), policy="optimal")
    weekly = losses(run(small()), policy="optimal")
    for stress, baseline in (("town", daily), ("superspreading=0.1", daily), ("imports=5", weekly)):
        expected = losses(result, stress=stress, policy="optimal") - baseline
        assert measure(result, stress, "optimal", "harm")["mean"] == pytest.approx(expected.mean())


def test_stresses_are_ranked_by_harm(result):
    ranking = result.summary["ranking"]
    harms = [measure(result, name, "optimal", "harm")["mean"] for name in ranking]
    assert len(ranking) == 12
    assert harms == sorted(harms, reverse=True)
    assert ranking.index("transmission=1.25") < ranking.index("transmission=0.8")


def test_capacity_is_passed_when_the_peak_is_above_it(result):
    table = result.tables["replicates"]
    passed = (table["peak_infected_pct"] > 10).groupby([table["stress"], table["policy"]]).mean()
    assert passed.min() < passed.max()
    for (stress, policy), share in passed.items():
        assert measure(result, stress, policy, "over_capacity_pct")["mean"] == pytest.approx(
            100 * share
        )


def test_every_number_has_an_interval_and_survives_saving(result, tmp_path):
    outcomes = result.tables["outcomes"].set_index("measure")[["mean", "low", "high"]]
    assert outcomes.drop("worst_5_pct_loss").notna().all(axis=None)
    assert outcomes.loc["worst_5_pct_loss"].isna().all(axis=None)
    assert "worst 5% has no figure where there are under 100" in " ".join(result.summary["notes"])
    assert "Harm and regret" in result.save(tmp_path).read_text("utf-8")
    assert load_result(tmp_path).summary == result.summary


def test_each_replicate_lives_in_its_own_draw():
    key = "params.infectious_days"
    drawn = robustness(
        small(), stresses={}, draw={key: "uniform(12, 24)"}, max_draws=3, estimated=False
    )
    days = drawn.tables["draws"][key]
    assert len(days) == days.nunique() == 3
    known = run(small({key: days[2]}))
    assert losses(drawn, stress="draws", policy="informed")[2] == losses(known, policy="optimal")[2]


@pytest.mark.slow
def test_one_run_without_an_epidemic_still_reports(tmp_path):
    quiet = small({"simulation.replicates": 1, "params.initial_unknown_infected": 0})
    found = robustness(quiet, stresses={"late": []})
    assert "One run" in found.findings[0]
    assert found.save(tmp_path).is_file()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stresses": {"lat": []}}, "did you mean 'late'"),
        ({"stresses": {"late": ["soon"]}}, "give a number"),
        ({"stresses": {"late": [7, 7]}}, "twice"),
        ({"stresses": {"town": [3]}}, "takes no size"),
        ({"stresses": {"compliance": [70]}}, r"compliance=70.*did you mean 0\.7"),
        ({"stresses": {"small": [1e6]}}, "more people"),
        ({"stresses": {"transmission": [1]}}, "change nothing"),
        ({"vary": {"params.fatalty": [0.1]}}, "did you mean 'fatality'"),
        ({"vary": {"simulation.seed": [1, 2]}}, "same under every stress"),
        ({"draw": {"params.fatality": "normal(-1, 0.1)"}}, r"'draws', params\.fatality"),
        ({"capacity": 5}, "between 0 and 1"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        robustness(small(), **options)


@pytest.mark.slow
def test_the_command_gives_the_same_tables_on_two_workers(tmp_path):
    (tmp_path / "draws.csv").write_text("params.infectious_days\n15\n18\n21\n")
    command = [sys.executable, "-m", "epiplan", "robustness", "testing", "--json"]
    command += [f"--set={key}={value}" for key, value in SMALL.items()]
    command += ["--stress=late=7,21", "--vary=params.fatality=0.01,0.02", "--draws=draws.csv"]
    done = subprocess.run(
        [*command, "--workers=2", "--out=out"], cwd=tmp_path, capture_output=True, check=True
    )
    alone = robustness(
        small(),
        stresses={"late": [7, 21]},
        vary={"params.fatality": [0.01, 0.02]},
        draws=tmp_path / "draws.csv",
        runner=Runner(1),
    )
    assert len(alone.summary["ranking"]) == 5
    assert json.loads(done.stdout) == alone.summary


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_unstressed_feedback_policy_reaches_the_mean_field_optimum(model):
    """Regret against the same policy is zero whatever happens; the gap to the optimum is not."""
    large = load_scenario(model, {"population.agents": 1_000_000, "simulation.replicates": 12})
    summary = robustness(large, stresses={}, estimated=False).summary
    low, high = summary["gap_to_optimum"]["ci95"]
    assert low <= 0 <= high
    assert summary["stresses"]["unstressed"]["policies"]["none"]["regret"]["ci95"][0] > high - low


def test_the_gap_to_the_optimum_shows_a_world_that_is_not_the_planners():
    careless = robustness(small({"testing.compliance": 0.3}), stresses={}, estimated=False)
    assert careless.summary["gap_to_optimum"]["ci95"][0] > 0
