"""The estimators of `validate`, on made-up gaps whose truth is known, and its rules."""

import numpy as np
import pytest

from experiments import load_scenario
from experiments.scenario.policies import BUILT_IN
from experiments.studies.validate.convergence import design, fit_slope
from experiments.studies.validate.decomposition import features, without
from experiments.studies.validate.pair import (
    Pair,
    chance_gap,
    reseeded,
    systematic_gap,
    total_gap,
)
from planner.registry import MODELS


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


@pytest.mark.parametrize("model", MODELS)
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
