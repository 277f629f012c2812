"""The estimators of `validate`, on made-up gaps whose truth is known, and its rules."""

import numpy as np
import pandas as pd
import pytest

from experiments import load_scenario
from experiments.execution.sample import Sample
from experiments.scenario.policies import BUILT_IN
from experiments.studies.validate.accuracy import runs_needed
from experiments.studies.validate.convergence import design, fit_slope
from experiments.studies.validate.decomposition import features, largest_changes, without
from experiments.studies.validate.gaps import (
    chance_gap,
    share_inside_pct,
    systematic_gap,
    total_gap,
)
from experiments.studies.validate.pair import Pair, reseeded
from tests.papers import PAPERS


def test_the_default_design_pins_the_slope_even_if_a_run_is_a_single_draw():
    rng, sizes = np.random.default_rng(1), design(1_000, 1_000_000, 400)
    fits = [
        fit_slope({n: rng.normal(size=(len(runs), 1)) / n**0.5 for n, runs in sizes.items()})
        for _ in range(500)
    ]
    slopes, errors = np.array([(fit["slope"], fit["slope_se"]) for fit in fits]).T
    assert slopes.mean() == pytest.approx(-0.5, abs=0.004)
    assert slopes.std() < 0.012
    assert errors.mean() == pytest.approx(slopes.std(), rel=4 / np.sqrt(2 * 500))
    numbers = [number for runs in sizes.values() for number in runs]
    assert len(set(numbers)) == len(numbers)


def test_gaps_split_into_chance_and_bias():
    rng = np.random.default_rng(2)
    samples = [0.6 + 0.8 * rng.normal(size=(40, 3)) for _ in range(400)]
    for measure, truth in ((total_gap, 1.0), (chance_gap, 0.8), (systematic_gap, 0.6)):
        values = [measure(sample) for sample in samples]
        squares = np.array([value["mean"] for value in values]) ** 2
        assert squares.mean() == pytest.approx(truth**2, abs=4 * squares.std() / 20)
        held = np.mean([value["ci95"][0] <= truth <= value["ci95"][1] for value in values])
        assert held == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 400))


@pytest.mark.parametrize("bias", [0.0, 0.5, 1.0])
def test_intervals_hold_for_eight_runs_whose_days_move_together(bias):
    samples = bias + np.random.default_rng(3).normal(size=(1_000, 8, 1))
    truths = {total_gap: np.hypot(1, bias), chance_gap: 1.0, systematic_gap: bias}
    for measure, truth in truths.items():
        low, high = np.array([measure(sample)["ci95"] for sample in samples]).T
        assert np.mean((low <= truth) & (truth <= high)) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 1_000)


def test_intervals_keep_to_their_range_and_have_width():
    low, high = share_inside_pct(np.full(6, 50), np.full(6, 50))["ci95"]
    assert 0 < low < 95 and high == 100
    for measure in (total_gap, chance_gap, systematic_gap):
        low, high = measure(np.array([[99.0], [0.0], [0.0], [0.0]]), most=100)["ci95"]
        assert 0 <= low < high <= 100


def test_the_largest_step_is_named_alone_only_when_it_is_clear():
    rng = np.random.default_rng(4)

    def largest(**means):
        draws = {name: pd.Series(rng.normal(mean, size=40)) for name, mean in means.items()}
        return largest_changes({name: Sample(values) for name, values in draws.items()})

    assert largest(up=2, down=-4, none=0) == ["down"]
    by_chance = 100 * 0.05 + 4 * np.sqrt(100 * 0.05 * 0.95)
    assert sum(len(largest(up=2, down=-2, none=0)) == 1 for _ in range(100)) < by_chance
    assert sum(bool(largest(a=0, b=0, c=0, d=0)) for _ in range(100)) < by_chance


@pytest.mark.parametrize(
    ("gaps", "times"), [((0.5, 0.0), 16), ((-0.5, 0.0), 16), ((0.9, 2.0), 4), ((0.9, -2.0), 4)]
)
def test_the_runs_needed_shrink_the_interval_to_the_margin(gaps, times):
    margins = [{"gap": gap, "low": gap - 2, "high": gap + 2, "allowed": 1.0} for gap in gaps]
    assert runs_needed(margins, 100) == 100 * times


@pytest.mark.parametrize("model", PAPERS)
def test_new_first_cases_come_from_the_susceptible(model):
    arm = Pair.of(load_scenario(model, {"simulation.days": 7}), BUILT_IN["none"], {}).agents
    before, after = (a.mean_field()[0] for a in (arm, reseeded(arm, 3)))
    assert after["infected"] == pytest.approx(3 * before["infected"])
    assert after["recovered"] == pytest.approx(before["recovered"])


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ({"population.assignment": "persistent"}, "persistent assignment"),
        ({"simulation.step_days": 1}, "daily time"),
        ({"simulation.continuous_time": True}, "daily time"),
        ({"disease.r0": 2}, "natural history"),
        ({"disease.incubation_days": "gamma(4, 1.5)"}, "natural history"),
        ({"testing.confirm_symptoms": True}, "testing, tracing and compliance"),
        ({"disease.imports_per_day": 1}, "natural history"),
        ({"population.contacts": "town"}, "contact structure"),
        ({"population.transmission_per_contact_day": 0.1}, "contact structure"),
        ({"population.compliance": 0.5}, "testing, tracing and compliance"),
        ({"testing.sensitivity": 0.5}, "testing, tracing and compliance"),
        ({"tracing.coverage": 0.5}, "testing, tracing and compliance"),
    ],
)
def test_each_departure_from_the_paper_is_seen_and_can_be_taken_out(values, name):
    scenario = load_scenario("testing", values)
    found = features(scenario)
    assert [feature.name for feature in found if feature.present] == [name]
    assert scenario.with_values(without(found)).to_toml() == load_scenario("testing").to_toml()
