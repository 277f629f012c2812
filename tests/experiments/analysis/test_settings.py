"""Each note on a setting is given where it applies, and nowhere else."""

import pytest

from experiments import load_scenario
from experiments.analysis.cautions import grid_cautions
from experiments.analysis.settings import settings_notes
from experiments.scenario.bundled import bundled_titles
from experiments.scenario.grid import make_grid

ONSET = {"disease.incubation_days": 5}
STEP = {"simulation.step_days": 1}
SCREENED = {"testing.screening_per_day": 0.05}


def notes(model, values):
    scenario = load_scenario(model, {"population.agents": 500} | values)
    return list(settings_notes(scenario.world()).values())


@pytest.mark.parametrize(
    ("model", "values", "words"),
    [
        # Of two exponential waits with means 2 and 3, the second is shorter with chance 2 / 5.
        (
            "lockdown",
            {"params.infectious_days": 3, "disease.presymptomatic_days": 2},
            "40% of cases never show symptoms",
        ),
        (
            "lockdown",
            STEP | SCREENED | {"testing.delay_days": 0.25},
            "testing.delay_days, to which it adds about 0.75 days. Leave step_days out",
        ),
        # Rounding up an exponential wait of mean 1 gives a mean of 1 / (1 - 1 / e).
        ("lockdown", STEP | SCREENED | {"testing.delay_days": "gamma(1, 1)"}, "about 0.58 days"),
        (
            "lockdown",
            STEP | ONSET | {"tracing": {}},
            "tracing.delay_days, to which it adds about 0.5",
        ),
        ("lockdown", STEP | ONSET | {"testing.confirm_symptoms": True}, "testing.delay_days"),
        ("lockdown", STEP | {"testing.screening_per_day": 0.3}, "testing.screening_per_day"),
        ("testing", SCREENED, "testing.screening_per_day acts once a week"),
        ("testing", {"testing.capacity_per_day": 5}, "testing.capacity_per_day acts once a week"),
        # Half transmit nothing, so the mean square is twice the squared mean: 1 + 1 / k = 2.
        (
            "lockdown",
            {
                "disease.offspring_dispersion": 5,
                "disease.duration_shape": 1e6,
                "disease.asymptomatic_share": 0.5,
                "disease.asymptomatic_infectiousness": 0,
            },
            "as uneven as k = 1.",
        ),
        (
            "lockdown",
            {"disease.offspring_dispersion": 1, "population.contacts": "town"},
            "change the offspring's k",
        ),
        ("lockdown", {"disease.offspring_dispersion": 5}, "shortens the generation time"),
        # Onset comes after 2 of 18 exponential days on average, which leaves a tenth before it.
        (
            "testing",
            {"disease.r0": 1, "disease.incubation_days": "gamma(1, 2)"},
            "If none did, it would be 10.",
        ),
        ("testing", ONSET, "R0 counts only transmission before onset"),
        ("lockdown", SCREENED | {"tracing.action": "monitor"}, '"monitor" has no effect'),
        ("town", {"population.layer_weights": {"school": 0}}, 'measures = [{ close = "school" }]'),
        ("town", {"population.layer_weights": {"household": 0}}, "homes cannot close"),
    ],
)
def test_the_one_note_that_applies_is_given(model, values, words):
    (note,) = notes(model, values)
    assert words in note


@pytest.mark.parametrize(
    ("model", "values"),
    [
        *((name, {}) for name in bundled_titles() if name != "tracing"),
        ("lockdown", ONSET | {"tracing.action": "test"}),
        ("lockdown", {"disease.presymptomatic_days": 2, "disease.duration_shape": 100}),
        ("lockdown", STEP | {"testing.delay_days": 0.25}),
        ("lockdown", STEP | SCREENED | {"testing.delay_days": 2}),
        ("lockdown", STEP | ONSET | {"tracing.delay_days": 6}),
        ("lockdown", ONSET | {"simulation.step_days": 0.05, "tracing.delay_days": 0}),
        ("lockdown", {"testing": {"screening_per_day": 0.3, "delay_days": 0.25}}),
        ("lockdown", {"disease.offspring_dispersion": 5, "disease.duration_shape": 8}),
        ("testing", SCREENED | {"simulation.continuous_time": True}),
        ("testing", {"testing.confirm_symptoms": True, "testing.self_isolation_share": 0.5}),
    ],
)
def test_no_note_is_given_where_none_applies(model, values):
    assert notes(model, values) == []


def test_a_grid_gives_the_note_of_a_middle_point_once():
    scenario = load_scenario("lockdown", STEP | SCREENED)
    found = grid_cautions(make_grid(scenario, {"testing.delay_days": [0, 0.25, 0.5, 1]}))
    assert ["is coarse" in note for note in found] == [True]


def test_varying_the_models_transmission_under_the_agents_own_r0_is_noted():
    scenario = load_scenario("lockdown", {"disease.r0": 2})
    (note,) = grid_cautions(make_grid(scenario, {"params.transmission_per_day": [0.1, 0.2]}))
    assert "vary disease.r0" in note
