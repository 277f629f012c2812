"""Every public setting changes some output. A new setting fails here until it is given a value."""

import functools
from typing import get_args

import pytest

from abm import Simulation, World
from abm.settings import Conditions
from planner.policy import Orders
from tests.abm.kernels.test_tracing import overlaid

BASE = {
    "params": {"initial_unknown_infected": 0.03, "fatality": 0.3},
    "population": {"agents": 2000, "contacts": "town"},
    "town": {
        "mixing_bands": [0, 40],
        "age_mixing": {"other": [[3, 1], [1, 3]]},
        "fatality_by_age": True,
    },
    "disease": {"presymptomatic_days": 4, "asymptomatic_share": 0.3},
    "testing": {"screening_per_day": 0.02, "specificity": 0.9},
    "tracing": {"direction": "both", "coverage": 0.2},
    "simulation": {"days": 42, "replicates": 1},
}
OTHER_VALUES = {
    "population": {
        "agents": 2100,
        "contacts": "mixed",
        "assignment": "persistent",
        "compliance": 0.5,
        "meetings_per_day": 5,
        "layer_weights": {"work": 2},
        "transmission_per_contact_day": 0.01,
    },
    "town": {
        "household_sizes": [0, 0, 1],
        "age_bands": [0, 5, 10, 15, 20, 25, 30, 35, 40],
        "age_shares": [1] * 9,
        "workplace_size": 4,
        "employed_share": 0.3,
        "class_size": 5,
        "mixing_bands": [0, 20],
        "age_mixing": {"other": [[1, 3], [3, 1]]},
        "fatality_by_age": False,
        "fatality_bands": [0, 5, 10, 15, 20, 25, 30, 35, 40],
        "fatality_profile": [9, 8, 7, 6, 5, 4, 3, 2, 1],
    },
    "disease": {
        "r0": 4,
        "latent_days": 2,
        "infectious_days": "gamma(4, 2)",
        "incubation_days": 4,
        "transmission_time_days": [1, 1],
        "offspring_dispersion": 0.5,
        "presymptomatic_days": 2,
        "duration_shape": 4,
        "asymptomatic_share": 0.6,
        "asymptomatic_infectiousness": 0.5,
        "dispersion": 0.5,
        "imports_per_day": 1,
        "match_growth": True,
        "fitted_latent_days": 2,
        "fitted_infectious_days": 9,
        "initial_infectious_share": 0.5,
    },
    "testing": {
        "sensitivity": 0.5,
        "specificity": 1,
        "delay_days": 2,
        "capacity_per_day": 5,
        "screening_per_day": 0.1,
        "model_signals": False,
        "self_isolation_share": 0.9,
        "self_isolation_delay_days": 1,
        "confirm_symptoms": True,
        "reporting_share": 0.5,
        "reporting_delay_days": 2,
        "compliance": 0.5,
        "isolation_days": 3,
        "isolate_at_home": False,
    },
    "tracing": {
        "coverage": 0.6,
        "coverage_by_layer": {"school": 1},
        "interview_share": 0.5,
        "interview_delay_days": 1,
        "action": "monitor",
        "finds_infector": False,
        "delay_days": 0,
        "direction": "forward",
        "lookback_days": 2,
        "backward_days": 2,
        "depth": 2,
        "app_uptake": 0.5,
        "capacity_per_day": 2,
        "household_quarantine": True,
        "quarantine_days": 5,
        "compliance": 0.5,
        "dropout_per_day": 0.2,
        "release_test_day": 3,
        "on_symptoms": False,
        "on_positive_test": False,
    },
    "observation": {"delay_days": 7, "survey_size": 50},
    "surveillance": {
        "case_share": 0.3,
        "diagnosis_share": 0.5,
        "case_delay_days": 7,
        "death_share": 0.5,
        "death_delay_days": 7,
        "dispersion": 1,
        "weekday_pattern": [1, 1, 1, 1, 1, 0, 0],
    },
    "simulation": {
        "replicates": 2,
        "seed": 2,
        "days": 35,
        "step_days": 0.5,
        "continuous_time": True,
    },
}
NEEDS = {
    "contacts": {"town": None},
    "incubation_days": {"disease": {"presymptomatic_days": None}},
    "initial_infectious_share": {"disease": {"latent_days": 5}},
    "fitted_latent_days": {"disease": {"match_growth": True}},
    "fitted_infectious_days": {"disease": {"match_growth": True}},
    "self_isolation_share": {"testing": {"reporting_share": 0.5}},
    "self_isolation_delay_days": {"testing": {"reporting_share": 0.5, "self_isolation_share": 1}},
    "continuous_time": {"population": {"contacts": "mixed"}}
    | dict.fromkeys(("town", "disease", "tracing")),
}
"""Changes to `BASE` without which a key would be refused, or have nothing to act on."""
SETTINGS = [
    (table, key)
    for table, field in Conditions.model_fields.items()
    for key in (get_args(field.annotation) or [field.annotation])[0].model_fields
    if table != "costs"  # Prices change no path. The tests of the account cover them.
]


def feedback(seen):
    reported = (seen.reports.cases[-1:].sum() + seen.reports.deaths[-1:].sum()) / 10_000
    return Orders(home_unknown=0.2 + 0.5 * seen.infected + reported, test=0.5, isolate=0.2)


def output(tables):
    world = World("testing", **tables)
    replicates = range(world.conditions.simulation.replicates)
    return [Simulation(world, feedback, k).run().path().tobytes() for k in replicates]


@functools.cache
def usual_output():
    return output(BASE)


def test_the_same_settings_give_the_same_output():
    assert output(BASE) == usual_output()


@pytest.mark.parametrize(("table", "key"), SETTINGS)
def test_every_public_setting_changes_some_output(table, key):
    base = overlaid(BASE, NEEDS.get(key, {}))
    usual = output(base) if key in NEEDS else usual_output()
    assert output(overlaid(base, {table: {key: OTHER_VALUES[table][key]}})) != usual
