import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from experiments import load_scenario
from experiments.analysis import risks
from experiments.analysis.intervals import as_sample
from experiments.execution.arms import Arm
from experiments.execution.jobs import Job, simulate
from experiments.studies.robustness.draws import drawn_stress, read_draws, sample
from experiments.studies.robustness.threshold import best_threshold
from planner import Constant, Schedule, Threshold
from planner.settings import InputError


def test_expected_shortfall_counts_the_boundary_run_in_part():
    assert risks.expected_shortfall(np.arange(1, 101)) == pytest.approx(98)
    assert risks.expected_shortfall(np.arange(1, 31)) == pytest.approx((30 + 29 / 2) / 1.5)
    assert risks.expected_shortfall([3, 7, 5]) == pytest.approx(7)


@pytest.mark.parametrize("law", [stats.norm, stats.expon], ids=["normal", "exponential"])
def test_tail_interval_covers_the_true_expected_shortfall(law):
    truth, trials = law.expect(lb=law.ppf(0.95), conditional=True), 300
    rows = law.rvs(size=(trials, risks.TAIL_REPLICATES), random_state=1)
    low, high = np.transpose([risks.shortfall_estimate(row)["ci95"] for row in rows])
    assert np.mean((low <= truth) & (truth <= high)) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / trials)
    assert np.mean(high - low) < truth


def test_too_few_runs_give_no_figure_for_the_tail():
    assert risks.shortfall_estimate(np.arange(20))["mean"] is None


def test_variance_saved_is_the_correlation_of_equally_noisy_runs():
    pairs = np.random.default_rng(1).multivariate_normal([0, 5], [[1, 0.8], [0.8, 1]], 2000)
    saved = risks.variance_saved(*map(as_sample, pairs.T))
    error = 100 * (1 - 0.8**2) / np.sqrt(len(pairs))
    assert saved["mean"] == pytest.approx(80, abs=4 * error)
    assert np.ptp(saved["ci95"]) == pytest.approx(2 * 1.96 * error, rel=0.2)


@pytest.mark.parametrize(
    ("infected", "expected"),
    [
        ([10, 500, 100, 400, 0], True),
        ([1000, 10, 5000, 0], True),
        ([10, 500, 300, 450, 0], False),
        ([5, 12, 3, 11, 2, 9, 0], False),
        ([10, 50_000, 10, 400, 0], False),
        ([0, 0, 0], False),
    ],
    ids=["two waves", "crushed, then back", "a dip", "small counts", "a ripple", "nothing"],
)
def test_second_wave(infected, expected):
    assert risks.has_second_wave(np.array(infected, float)) is expected


def test_noise_is_no_second_wave_but_an_early_release_brings_one():
    scenario = load_scenario(
        "lockdown",
        {"population.agents": 1000, "params.effectiveness": 1, "simulation.days": 300},
    )
    policies = Constant(0.0), Schedule([15, 70], [0.7, 0.0])
    jobs = [Job(Arm("", scenario, policy), range(40), risks.Risks(0.5)) for policy in policies]
    unmitigated, released = (o.metrics["second_wave"].mean() for o in simulate(jobs, None))
    assert unmitigated == 0
    assert released > 0.5


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("normal(2, 0.5)", stats.norm(2, 0.5)),
        (" LogNormal( 0.2,1e-1 ) ", stats.lognorm(0.1, scale=0.2)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_draws_follow_their_distribution(text, law):
    assert stats.kstest(sample("params.r0", text, 2000, 1), law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "text", ["0.2", "normal(1)", "normal(1, -1)", "normal(1+1, 2)", "normal(nan, 1)", "weird(1, 2)"]
)
def test_a_bad_distribution_names_its_key(text):
    with pytest.raises(InputError, match=r"--draw params\.r0"):
        sample("params.r0", text, 5, 1)


def test_rows_of_a_file_stay_together_and_bound_the_solving(tmp_path):
    file, notes = tmp_path / "draws.csv", []
    rows = "".join(f"{k},{2 + k / 100},{10 + k}\n" for k in range(50))
    file.write_text("draw,params.r0,params.infectious_days\n" + rows)
    table = read_draws(file, notes)
    worlds = drawn_stress({}, table, replicates=30, max_draws=10, seed=1).worlds
    assert len({world["params.r0"] for world in worlds}) == len(worlds) == 10
    for world in worlds:
        assert 100 * (world["params.r0"] - 2) == pytest.approx(world["params.infectious_days"] - 10)
    assert any("left out: draw" in note for note in notes)
    assert len(drawn_stress({}, table[:3], replicates=30, max_draws=10, seed=1).worlds) == 30


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lockdown", "testing", "vaccine", "timing"])
def test_threshold_search_matches_a_plain_grid(model):
    arm = Arm("", load_scenario(model), Constant())
    problem, params = arm.scenario.problem, arm.scenario.parameters()

    def loss(policy):
        return problem.score(params, replace(arm, policy=policy).mean_field())[problem.loss]

    depths = np.linspace(0.1, 1, 7) * problem.max_lockdown(params)
    grid = itertools.product(depths, np.geomspace(0.003, 0.4, 12), (0.1, 0.5, 1))
    plain = min(loss(Threshold(depth, on, on * ratio)) for depth, on, ratio in grid)
    rule = best_threshold(arm)
    assert loss(rule) <= 1.005 * plain
    assert rule.level == 0 or loss(rule) < loss(Constant())
