"""`tune` over scenario keys, and within a budget."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.studies.tuning import CONFINED, against_grid
from experiments import Runner, load_result, load_scenario, run, tune
from experiments.analysis.account import ACCOUNT
from experiments.cli import app
from experiments.execution.jobs import Outcome
from experiments.execution.journal import Journal
from experiments.studies.tune.goal import OBJECTIVES, Goal
from planner.settings import InputError
from tests.experiments.made_up import made_up_runs

SMALL = {
    "rank_by": "costs",
    "population.agents": 500,
    "population.contacts": "mixed",
    "disease": {},
    "params.initial_unknown_infected": 0.04,
    "params.horizon_weeks": 8,
    "simulation.replicates": 3,
}
COVERAGE = {"tracing.coverage": (0, 1)}


def small(values=None):
    return load_scenario("tracing", SMALL | (values or {}))


@pytest.fixture
def formula(monkeypatch):
    """Replaces the agents by a function of the tracing programme and the replicates."""

    def use(metrics):
        def simulate(jobs, runner, label):
            outcomes = {}
            for name, job in jobs.items():
                index = pd.Index(job.replicates, name="replicate")
                columns = metrics(job.arm.scenario.tracing, index.to_numpy())
                table = pd.DataFrame(dict.fromkeys(ACCOUNT, 0.0) | columns, index)
                outcomes[name] = Outcome(made_up_runs(table), {})
            return outcomes

        monkeypatch.setattr("experiments.studies.tune.candidates.simulate_named", simulate)

    return use


@pytest.mark.slow
def test_the_search_finds_a_known_optimum_on_the_edge_of_the_budget(formula):
    """The most of log x + log y, where x + y / 20 is at most 1, is at x = 0.5 and y = 10."""
    rng = np.random.default_rng(0)

    def cost(coverage, days):
        return -np.log(coverage * days)

    formula(
        lambda tracing, runs: {
            "cost_per_person": rng.normal(
                cost(tracing.coverage, tracing.quarantine_days), 0.03, len(runs)
            ),
            CONFINED: tracing.coverage + tracing.quarantine_days / 20,
        }
    )
    search = {"tracing.coverage": (0.1, 1), "tracing.quarantine_days": (2, 30)}
    scenario = small({"tracing.release_test_day": None})
    summary = tune(scenario, search=search, budget={CONFINED: 1}, evaluations=22).summary
    coverage, days = summary["values"].values()
    assert coverage + days / 20 <= 1
    assert cost(coverage, days) - cost(0.5, 10) < 4 * 0.03 / np.sqrt(3)


def test_noise_is_what_common_random_numbers_leave():
    """Candidates differ with variance 1, and their own noise adds 40 / 40 to that."""
    rng = np.random.default_rng(0)
    common, true = rng.normal(0, 100, 40), np.resize([-1, 1], 200)
    runs = [pd.DataFrame({"loss": common + rng.normal(mean, 40**0.5, 40)}) for mean in true]
    runs = list(map(made_up_runs, runs))
    # The variance of 200 such means is 2, with a standard error of 9%.
    assert Goal("loss", OBJECTIVES["mean"], {}).noise_share(runs) == pytest.approx(0.5, rel=0.36)


def test_a_winner_that_breaks_the_budget_in_validation_gives_way_to_one_at_the_limit(formula):
    """The training runs, numbered from a million, understate the days confined by 0.2."""
    formula(
        lambda tracing, runs: {
            "cost_per_person": 1 - tracing.coverage,
            CONFINED: tracing.coverage + 0.2 * (runs // 1_000_000 != 1),
        }
    )
    found = tune(small(), search=COVERAGE, budget={CONFINED: 0.7}, evaluations=8)
    tried = found.tables["search"]["tracing.coverage"]
    assert tried.between(0.51, 0.7).any()
    # Three bisections leave an eighth of the gap, and values are rounded to 0.01.
    gap = tried[tried > 0.5].min() - tried[tried <= 0.5].max()
    assert 0.5 - gap / 8 - 0.01 <= found.summary["values"]["tracing.coverage"] <= 0.5


def test_a_budget_that_only_the_end_of_a_range_meets_is_met(formula):
    formula(
        lambda tracing, runs: {
            "cost_per_person": tracing.coverage,
            CONFINED: float(tracing.coverage < 1),
        }
    )
    found = tune(small(), search=COVERAGE, budget={CONFINED: 0.5}, evaluations=7)
    assert found.summary["values"] == {"tracing.coverage": 1}
    assert "The choice is at an end of the range for tracing.coverage." in found.summary["notes"]


def test_the_scenario_as_given_stays_unless_it_is_clearly_beaten(formula):
    """Coverage helps on the training runs alone."""
    formula(
        lambda tracing, runs: {
            "cost_per_person": np.where(runs // 1_000_000 == 1, -1, (-1) ** runs - 0.01)
            * tracing.coverage
        }
    )
    summary = tune(small(), search=COVERAGE, evaluations=7).summary
    assert summary["guard"]["gain"]["mean"] > 0
    assert (summary["accepted"], summary["values"]) == (False, {})


@pytest.mark.parametrize(
    ("objective", "best"), [("mean", 4), pytest.param("tail", 1, marks=pytest.mark.slow)]
)
def test_a_whole_key_takes_each_value_once(formula, objective, best):
    """Depth lowers the mean cost, but raises that of one run in twenty."""
    formula(
        lambda tracing, runs: {"cost_per_person": np.where(runs % 20, -1, 5) * tracing.depth + 10}
    )
    scenario = small({"simulation.replicates": 20, "tracing.depth": 2})
    found = tune(scenario, search={"tracing.depth": (1, 4)}, objective=objective)
    assert sorted(found.tables["search"]["tracing.depth"]) == [1, 2, 3, 4]
    assert found.summary["values"] == {"tracing.depth": best}


def test_a_range_stops_where_another_setting_rules_it_out(formula):
    formula(lambda tracing, runs: {"cost_per_person": tracing.quarantine_days + 0 * runs})
    found = tune(small(), search={"tracing.quarantine_days": (0, 14)}, evaluations=7)
    assert found.summary["options"]["search"] == {"tracing.quarantine_days": [7.1, 14]}
    assert "release_test_day" in found.summary["notes"][0]


@pytest.mark.slow
def test_the_saved_scenario_repeats_the_test_runs_and_the_search_resumes(tmp_path, monkeypatch):
    rule = {"policy.rule": {"kind": "constant", "level": 0.9}}
    search = {"policy.rule.level": (0, 0.5), "testing.capacity_per_day": (0, 5)}

    def tuned():
        runner = Runner(1)
        runner.journal = Journal(tmp_path / "journal", "request")
        budget = {CONFINED: 20}
        return tune(small(rule), search=search, budget=budget, evaluations=9, runner=runner)

    found = tuned()
    assert found.summary["accepted"]
    found.save(tmp_path / "saved")
    for file, name in (("scenario.toml", "tuned"), ("reference.toml", "optimal")):
        scenario = load_scenario(tmp_path / "saved" / file, {"simulation.replicates": 10})
        again = run(scenario, runner=Runner(1)).summary["policies"]["rule"]["simulated"]
        assert again["cost_per_person"] == found.summary["judge"][name]
        assert again[CONFINED] == found.summary["budget"][0][name]
    monkeypatch.setattr("experiments.execution.jobs._run", lambda *task: pytest.fail("ran again"))
    assert tuned().summary == found.summary


def test_a_budget_out_of_reach_is_said_and_changes_nothing(tmp_path):
    words = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    words += ["--search", "tracing.coverage=0:1", "--budget", f"{CONFINED}=0.01"]
    words += ["--evaluations", "8", "--workers", "1", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, ["tune", "tracing", *words], catch_exceptions=False)
    summary = load_result(tmp_path).summary
    assert done.stdout.startswith("No candidate meets the budget")
    assert (summary["accepted"], summary["feasible"], summary["values"]) == (False, False, {})
    assert summary["nearest"]["values"]["tracing.coverage"] < 0.1
    assert load_scenario(tmp_path / "scenario.toml").tracing.coverage == 0.6


@pytest.mark.parametrize(
    ("key", "ends", "message"),
    [
        ("tracing.coverge", (0, 1), "did you mean 'coverage'"),
        ("tracing.action", (0, 1), "it must be 'quarantine'"),
        ("tracing.household_quarantine", (0, 1), "not a number"),
        ("tracing.coverage", (0.5, 0.5), "low end must be below"),
        ("tracing.coverage", (0, np.nan), "two finite numbers"),
        ("tracing.coverage", 0.5, "two finite numbers"),
        ("tracing.coverage", (0, 2), "share between 0 and 1"),
        ("tracing.depth", (0.5, 3), "integer"),
        ("tracing.quarantine_days", (1, 6), "release_test_day"),
        ("tracing.backward_days", (1, 9), "changes nothing"),
        ("policy.mine.level", (0, 1), "unknown policy 'mine'"),
        ("costs.death", (1, 2), "it is a price"),
        ("simulation.seed", (1, 9), "how a policy is measured"),
        ("params.test_cost", (0.01, 1), "how an epidemic is scored"),
        ("params.death_cost", (1, 9), "policy.optimal.believes.death_cost"),
    ],
)
def test_a_key_that_cannot_be_searched_is_refused(key, ends, message):
    with pytest.raises(InputError, match=message):
        tune(small(), search={key: ends}, runner=Runner(1))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--search tracing.coverage=1", "the form KEY=LOW:HIGH"),
        ("--search tracing.depth=1:2 --search tracing.depth=1:3", "names tracing.depth twice"),
        ("--search policy.none.level=0:1 --search policy.optimal.level=0:1", "only one can run"),
        ("--budget tests_per_person", "the form METRIC=MOST"),
        ("--budget tests_per_person=inf", "a finite number"),
        ("--budget days_confined=3", "did you mean 'days_confined_per_person'"),
    ],
)
def test_a_bad_flag_is_explained(words, message, tmp_path):
    line = ["tune", "tracing", "--set", "population.agents=500", "--out", str(tmp_path)]
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, [*line, *words.split()], catch_exceptions=False)


@pytest.mark.slow
def test_under_a_budget_the_search_matches_a_grid_with_fewer_runs():
    """Illness is the only harm that is priced, as a small town's few deaths are mostly noise."""
    values = {"population.agents": 1500, "params.initial_unknown_infected": 0.01}
    values |= {"params.horizon_weeks": 26, "simulation.replicates": 5, "policies": ["none"]}
    values |= {"rank_by": "costs", "costs.death": 0, "costs.illness_day": 3000}
    grid = {
        "tracing.coverage": np.linspace(0, 1, 11).tolist(),
        "tracing.quarantine_days": [8, 12, 16, 20],
    }
    contest = against_grid(load_scenario("tracing", values), grid, 16, 16, 40, Runner(1))
    means, days, excess = contest.means, contest.tuned.fresh[CONFINED], contest.excess_cost
    assert means.loc[means["cost_per_person"].idxmin(), CONFINED] > 16
    assert days.mean() <= 16 + 4 * contest.days_error
    assert excess.mean() <= 4 * excess.sem()
    assert contest.tuned.runs_used < contest.grid.runs_used
    # The margin is narrow enough to tell the best point from the worst that the budget allows.
    assert 4 * excess.sem() < np.ptp(means.loc[means[CONFINED] <= 16, "cost_per_person"]) / 2
