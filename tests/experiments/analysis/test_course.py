"""What reports say of the agents' natural history, against closed forms."""

import numpy as np
import pytest

from experiments import Runner, load_scenario, robustness, run, sweep
from experiments.analysis.course import course_notes, course_summary, mean_field_lacks
from experiments.studies.robustness.stresses import named_stresses

SMALL = {"population.agents": 1000, "simulation.replicates": 3, "simulation.days": 40}
LACKS_LATENCY = "The mean field lacks the agents' latent period."


def world(values, model="lockdown"):
    return load_scenario(model, SMALL | values).world()


def test_the_summary_gives_the_course_of_an_seir_model():
    values = {"disease": {"r0": 2, "latent_days": 4, "infectious_days": 6}, "policies": ["none"]}
    result = run(load_scenario("lockdown", SMALL | values), runner=Runner(1))
    growth = max(np.roots([4 * 6, 4 + 6, 1 - 2]))  # (1 + 4 r)(1 + 6 r) = R0
    expected = {"r0": 2, "generation_days": 10, "growth_per_day": growth}
    course = dict(result.summary["course"])
    assert course.pop("before_onset_pct") is None
    assert course == pytest.approx(expected, rel=0.005)
    sentence = result.summary["notes"][0]
    assert "R0 is 2 and the mean generation time is 10 days" in sentence
    assert f"growth rate of {growth:.3f} a day" in sentence
    assert result.findings[1].endswith(
        "lacks the agents' latent period, R0 of 2 and infectious period."
    )


def test_the_bundled_outbreak_has_the_published_timing_and_a_like_mean_field():
    scenario = load_scenario("outbreak-control")
    course, params = course_summary(scenario.world()), scenario.parameters()
    assert course["before_onset_pct"] == pytest.approx(50 - 100 * np.arctan(1.95) / np.pi, abs=0.3)
    assert course["generation_days"] == pytest.approx(params.infectious_days, rel=0.01)
    assert params.transmission_per_day * params.infectious_days == pytest.approx(2.5, rel=0.01)


@pytest.mark.parametrize("model", ["lockdown", "testing", "vaccine", "timing"])
def test_nothing_is_said_without_a_natural_history(model):
    plain = world({"disease.imports_per_day": 1}, model)
    assert course_notes(plain) == [] and mean_field_lacks(plain) == ""
    assert course_summary(plain)["r0"] > 1


def test_a_disease_that_cannot_spread_has_no_growth_rate():
    (sentence,) = course_notes(world({"disease.r0": 0}))
    assert "R0 is 0" in sentence and "growth" not in sentence


@pytest.mark.parametrize(
    ("model", "values", "lacks"),
    [
        ("lockdown", {"disease.r0": 3.6}, None),
        ("lockdown", {"disease.r0": 2}, "R0 of 2"),
        ("lockdown", {"disease.duration_shape": 4}, "infectious period"),
        ("lockdown", {"disease.incubation_days": 5}, "isolation on symptoms"),
        ("lockdown", {"disease.incubation_days": 5, "testing.reporting_share": 0}, None),
        ("testing", {"disease.incubation_days": 5}, "timing of symptoms"),
        (
            "lockdown",
            {"disease": {"incubation_days": 5, "transmission_time_days": 1}},
            "timing of transmission and isolation on symptoms",
        ),
    ],
)
def test_only_what_the_mean_field_lacks_is_named(model, values, lacks):
    expected = f" The mean field lacks the agents' {lacks}." if lacks else ""
    assert mean_field_lacks(world(values, model)) == expected


def test_a_sweep_says_whose_course_it_gives_and_what_the_widest_gap_lacks():
    scenario = load_scenario("lockdown", SMALL | {"policies": ["none"], "disease.r0": 3.6})
    result = sweep(scenario, {"disease.latent_days": [0, 20]}, runner=Runner(1))
    assert result.summary["course"]["generation_days"] == pytest.approx(18, rel=0.005)
    assert result.summary["notes"][0].startswith("For the agents at disease.latent_days = 0, ")
    assert "latent_days = 20" in result.findings[-1] and LACKS_LATENCY in result.findings[-1]


def test_robustness_says_it_beside_the_gap_to_the_optimum():
    values = {"params.horizon_weeks": 6, "disease.latent_days": 3}
    result = robustness(
        load_scenario("testing", SMALL | values), stresses={}, estimated=False, runner=Runner(1)
    )
    (finding,) = (finding for finding in result.findings if "mean-field optimum" in finding)
    assert finding.endswith(LACKS_LATENCY) and "course" in result.summary


def test_stresses_reach_the_agents_own_r0_and_k():
    scenario = load_scenario("outbreak-control")
    stresses = named_stresses(scenario, {"transmission": [1.2], "superspreading": [0.05]})
    faster, uneven = (stressed.scenarios[0] for stressed in stresses)
    assert faster.world().r0 == 3
    assert faster.parameters().transmission_per_day == pytest.approx(1.2 * 0.347)
    assert uneven.disease.offspring_dispersion == 0.05


def test_the_reproduction_number_counts_the_agents_own_length_of_infection():
    # At an R0 of 1 as many cases begin as end, whatever the model's 18 days would say.
    values = {"disease": {"r0": 1, "latent_days": 2, "infectious_days": 2}, "policies": ["none"]}
    values |= {"params.initial_infected": 0.001, "params.initial_susceptible": 0.999}
    scenario = load_scenario("lockdown", SMALL | values | {"population.agents": 1_000_000})
    bands = run(scenario, runner=Runner(1)).tables["bands"]
    shown = bands.query("series == 'reproduction_number' and day >= 10")["mean"]
    assert shown.mean() == pytest.approx(1, abs=0.06)
