"""Intervals and rankings on made-up samples, against SciPy and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.analysis.intervals import as_sample, chance_pct, estimate, jackknife, ratio
from experiments.analysis.ranking import leaders, tied_with
from experiments.execution.sample import Rare, Sample


def sample(values, **known):
    return Sample(pd.Series(values, dtype=float), **known)


def four_errors(share, trials):
    return 4 * np.sqrt(share * (1 - share) / trials)


@pytest.mark.parametrize(("hits", "runs"), [(0, 20), (1, 20), (7, 9), (30, 30), (1, 1)])
def test_a_chance_has_clopper_and_pearsons_interval(hits, runs):
    exact = stats.binomtest(hits, runs).proportion_ci()
    found = chance_pct(np.arange(runs) < hits)["ci95"]
    assert found == pytest.approx([100 * exact.low, 100 * exact.high])


@pytest.mark.parametrize("runs", [3, 20, 200])
def test_normal_runs_get_little_more_than_students_interval(runs):
    rows = np.random.default_rng(1).normal(size=(100, runs))
    low, high = np.transpose([estimate(row)["ci95"] for row in rows])
    student = stats.ttest_1samp(rows, 0, axis=1).confidence_interval()
    assert (low <= student.low + 1e-12).all()
    assert (high >= student.high - 1e-12).all()
    assert np.mean(high - low) < 1.1 * np.mean(student.high - student.low)


def test_an_unseen_outcome_is_allowed_for_as_far_as_the_count_and_its_chance_permit():
    def low(chance):
        return estimate(sample([100] * 20, rare={"extinction": Rare(-100, chance)}))["ci95"][0]

    assert low(1.0) == pytest.approx(100 * 0.025 ** (1 / 20))
    assert low(0.01) == pytest.approx(98)


def test_a_shared_event_cancels_in_a_paired_difference():
    one, other = (sample([x] * 20, rare={"extinction": Rare(-50, 0.5)}) for x in (60, 55))
    assert estimate(one - other)["ci95"] == [5, 5]
    low, high = estimate(one - sample([55] * 20))["ci95"]
    assert (low, high) == pytest.approx((5 - 50 * (1 - 0.025 ** (1 / 20)), 5))


def test_the_row_is_the_unit_of_sampling():
    rng, rows, trials = np.random.default_rng(2), pd.Series(np.arange(40) % 5), 300
    values = rng.normal(size=(trials, 5))[:, rows] + rng.normal(0, 0.1, (trials, 40))
    low, high = np.transpose([estimate(sample(each, units=rows))["ci95"] for each in values])
    assert np.mean((low < 0) & (high > 0)) > 0.95 - four_errors(0.95, trials)


def test_a_count_of_no_events_has_poissons_limit():
    counts = np.c_[np.zeros(10), np.full(10, 20)]
    found = jackknife(ratio, counts, (0, np.inf), of_events=True)
    assert found["ci95"] == pytest.approx([0, stats.chi2.ppf(0.975, 2) / 2 / 200])


def test_equals_are_seldom_given_one_winner_however_many_they_are():
    rng, trials = np.random.default_rng(3), 100
    studies = rng.normal(size=(trials, 8, 10)) + rng.normal(0, 30, (trials, 1, 10))
    alone = [len(leaders(dict(enumerate(map(as_sample, study))))) == 1 for study in studies]
    assert np.mean(alone) < 0.05 + four_errors(0.05, trials)


def test_pairing_finds_a_small_lead_under_large_common_noise():
    common, own = np.random.default_rng(4).normal(0, 30, 10), np.resize([0.1, -0.1], 10)
    samples = {"a": sample(common + own), "b": sample(common + 1), "c": sample(common + 0.01)}
    assert leaders(samples) == ["a", "c"]
    assert leaders(samples, highest=True) == ["b"]
    assert "a, b, c and 3 others" in tied_with(list("abcdef"))
