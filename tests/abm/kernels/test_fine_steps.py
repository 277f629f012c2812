"""With no step given, outcomes are those of a very fine step."""

import numpy as np
import pandas as pd
import pytest

from abm import World
from planner import Constant, Orders
from tests.abm.designs import merged, slow_except
from tests.abm.tools import NO_POLICY, STANDARD_ERRORS, runs, standard_error

FINE_STEP_DAYS, ALLOWED_GAP, REPLICATES = 0.01, 0.03, 16
FAST = {
    "population": {"agents": 20_000, "meetings_per_day": 2},
    "disease": {"r0": 3, "infectious_days": 4, "incubation_days": "gamma(3, 0.7)"},
    "testing": {"reporting_share": 0.7, "reporting_delay_days": 0.2},
    "tracing": {"coverage": 0.7, "delay_days": 0.3, "lookback_days": 3, "quarantine_days": 5},
    "simulation": {"days": 14},
}
"""An epidemic so quick that waiting for the next morning would change it greatly."""
MANY_CASES = {
    "lockdown": {"initial_susceptible": 0.96, "initial_infected": 0.04, "antibody_test": False},
    "testing": {"initial_unknown_infected": 0.04},
    "vaccine": {"initial_susceptible": 0.96, "initial_infected": 0.04, "waning_per_week": 0.3},
    "timing": {"initial_infected": 0.04},
}
TOWN = {"population": {"contacts": "town"}, "tracing": {"coverage": 0.4}}
LATENT = {"disease": {"latent_days": 1}}
SCREENING = {"testing": {"screening_per_day": 0.15, "delay_days": 0.4, "sensitivity": 0.8}}
ALERTS = {"tracing": {"app_uptake": 0.6, "household_quarantine": True}}
PATHWAY = {
    "testing": {"confirm_symptoms": True, "sensitivity": [0.2, 0.6, 0.9], "specificity": 0.98}
    | {
        "self_isolation_share": 0.5,
        "self_isolation_delay_days": 0.1,
        "delay_days": "gamma(2, 0.3)",
    },
    "tracing": {"interview_share": 0.8, "interview_delay_days": "gamma(2, 0.2)"},
}


def tracing(**keys):
    return {"tracing": keys}


DESIGNS = {
    "mixed": [],
    "latent": [LATENT],
    "town": [TOWN],
    "town, app and households": [TOWN, LATENT, ALERTS],
    "town, depth 2": [TOWN, tracing(depth=2, coverage=0.15)],
    "depth 2": [tracing(depth=2, coverage=0.4)],
    "depth 3": [tracing(depth=3, coverage=0.25)],
    "app": [tracing(app_uptake=0.7, coverage=0.2)],
    "few tracers": [tracing(capacity_per_day=80)],
    "few tests": [PATHWAY, tracing(action="test"), {"testing": {"capacity_per_day": 300}}],
    "few tests for screening": [SCREENING, {"testing": {"capacity_per_day": 1500}}],
    "screening": [SCREENING],
    "release tests": [LATENT, tracing(release_test_day=1.5, dropout_per_day=0.1)],
    "whole pathway": [PATHWAY, LATENT],
    "monitor": [tracing(action="monitor"), {"testing": {"reporting_delay_days": 1.5}}],
    "test": [tracing(action="test"), {"testing": {"delay_days": 0.2}}],
    "daily tests": [LATENT, tracing(action="daily_tests"), {"testing": {"sensitivity": 0.6}}],
    "town, daily tests": [TOWN, ALERTS, tracing(action="daily_tests"), SCREENING],
    "town, instant tests and alerts": [TOWN, ALERTS, tracing(action="daily_tests")],
    "timed from onset": [
        {"disease": {"transmission_time_days": "skewnormal(-1, 1.5, 1)", "offspring_dispersion": 1}}
    ],
}


def outcomes(model, policy, tables):
    world = World(model, MANY_CASES[model], **tables)
    columns = ["new_infections", "diagnoses", "traced", "tests", "quarantined"]
    totals = pd.DataFrame(run.counts()[columns].sum() for run in runs(world, policy, REPLICATES))
    return totals.assign(quarantined=totals["quarantined"] * world.step_days)


def assert_as_at_a_fine_step(model, policy, *changes):
    tables = merged(FAST, *changes)
    exact = outcomes(model, policy, tables)
    fine = outcomes(model, policy, merged(tables, {"simulation": {"step_days": FINE_STEP_DAYS}}))
    assert exact[["new_infections", "diagnoses", "traced"]].mean().min() > 500
    assert (exact.any() == fine.any()).all()
    gaps = ((exact - fine) / fine.mean()).loc[:, fine.any()]
    errors = gaps.apply(standard_error)
    report = ", ".join(f"{k} {gaps[k].mean():+.1%} ± {errors[k]:.1%}" for k in gaps)
    print(report)
    assert (np.abs(gaps.mean()) <= ALLOWED_GAP + STANDARD_ERRORS * errors).all(), report


@pytest.mark.parametrize("name", slow_except(DESIGNS, "mixed"))
def test_a_programme_has_the_outcomes_of_a_fine_step(name):
    assert_as_at_a_fine_step("lockdown", NO_POLICY, *DESIGNS[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "orders", "changes"),
    [
        ("lockdown", Orders(home_unknown=0.3), {"population": {"assignment": "persistent"}}),
        ("testing", Orders(test=0.5, isolate=0.2), {"disease": {"r0": 1.8}}),
        ("vaccine", Orders(), LATENT),
        ("timing", Orders(), SCREENING),
    ],
    ids=["lockdown", "testing", "vaccine", "timing"],
)
def test_every_model_has_the_outcomes_of_a_fine_step(model, orders, changes):
    assert_as_at_a_fine_step(model, Constant(orders), changes)
