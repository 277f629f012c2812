"""The mean field of declared models against closed forms and a separate integration."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from planner import Constant, GroupOrders, Schedule, declare, mean_field
from planner.models.groups import MODEL, Params
from tests.planner.declared.cases import (
    CASES,
    CONTACTS,
    LOSS,
    REFERENCE,
    STAGES,
    integrated,
    mixing,
    params_of,
    tolerance,
)

GROUPS = ("young", "middle-aged", "old")


def scored(p, policy, **running):
    return MODEL.score(p, MODEL.mean_field(p, policy, **running))


def test_the_defaults_are_the_references():
    defaults = Params().model_dump(mode="json")
    assert {name: defaults[name] for name in REFERENCE["defaults"]} == REFERENCE["defaults"]


@pytest.mark.parametrize("name", [name for name in CASES if name != "box"])
def test_no_policy_matches_the_reference(name):
    metrics, expected = scored(params_of(name), Constant()), CASES[name]["computed"]
    for ours, theirs in ((LOSS, "no_policy_total_pct"), ("deaths_pct", "no_policy_deaths_pct")):
        assert metrics[ours] == pytest.approx(expected[theirs], rel=tolerance(theirs))


@pytest.mark.parametrize(
    "changes",
    [
        {"antibody_test": False, "hospital_weight": [1, 2, 9], "interest_per_year": 0},
        {"latent_days": 4, "value_of_life": [40, 30, 10], "cure_per_year": 0.7},
        {
            "contacts": CONTACTS,
            "effectiveness": {"home": 0.1, "work": 0.9, "other": 0.6},
            "output_by_setting": {"work": 0.7, "other": 0.3},
        },
    ],
    ids=["no antibody test", "latent", "by setting"],
)
def test_any_orders_follow_the_equations(changes):
    common = {"transmission_per_day": 0.25, "doses_per_day": 0.004, "horizon_days": 120}
    p, rng = Params.parse(common | changes), np.random.default_rng(1)
    days, doses = [0, 30, 55, 120], rng.uniform(0, 0.0013, (3, 3))
    lockdowns = rng.uniform(0, 0.7, (3, len(mixing(p)), 3))
    levels = [each[0].tolist() for each in lockdowns]
    if p.output_by_setting:
        lockdowns[:, 0] = 0
        levels = [each.T.tolist() for each in lockdowns]

    def policy(seen):
        spell = np.searchsorted(days[1:-1], seen.day, side="right")
        return GroupOrders(lockdown=levels[spell], doses=doses[spell].tolist())

    metrics, expected = scored(p, policy), integrated(p, days, lockdowns, doses)
    # The mean field's peak is that of whole days.
    assert metrics["peak_load_pct"] == pytest.approx(expected.pop("peak_load_pct"), rel=1e-3)
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("changes", [{}, {"contacts": CONTACTS, "latent_days": 3}])
def test_the_final_size_solves_its_equation(changes):
    p = Params.parse({"transmission_per_day": 0.3, "infectious_days": 8} | changes)
    path = MODEL.mean_field(p, Constant(), step_days=7)
    left = np.array([path[f"susceptible:{name}"][-1] for name in GROUPS]) / p.population_share
    r0 = 0.3 * (1 - p.isolated_share) * 8
    exposure = r0 * mixing(p).sum(axis=0) @ (p.initial_susceptible + p.initial_infected - left)
    assert np.log(p.initial_susceptible / left) == pytest.approx(exposure, rel=1e-5)


def test_a_few_cases_grow_at_the_rate_of_r0_whatever_the_contacts():
    p = Params.parse(
        {"contacts": CONTACTS, "initial_infected": 1e-12, "initial_susceptible": 0.999}
    )
    infected = MODEL.mean_field(p, Constant(), days=200, step_days=10)["infected"]
    growth = 0.999 * p.transmission_per_day * (1 - p.isolated_share) - 1 / p.infectious_days
    assert math.log(infected[-1] / infected[-2]) / 10 == pytest.approx(growth, rel=1e-4)


def test_holding_the_load_at_its_cap_costs_the_closed_form():
    beta, gamma, cap = 0.25, 0.1, 0.05
    reached = brentq(lambda s: 1 - s + gamma / beta * math.log(s / 0.999) - cap, 0.5, 0.999)
    days = (math.sqrt(reached) - math.sqrt(gamma / beta)) ** 2 / (gamma * cap)

    def filling_the_box(seen):
        midway = seen.susceptible - gamma * cap * seen.hold_days / 2
        return max(0.0, 1 - math.sqrt(gamma / beta / midway))

    p = params_of("box", initial_susceptible=reached, initial_infected=cap, horizon_days=120)
    metrics = scored(p, filling_the_box, step_days=0.25)
    assert 100 * days / 365 == pytest.approx(5.7513, abs=5e-5)
    assert metrics[LOSS] == pytest.approx(100 * days / 365, rel=1e-4)
    assert metrics["peak_load_pct"] == pytest.approx(100 * cap, rel=1e-4)


def test_one_group_is_the_lockdown_model_however_it_is_split():
    policy = Schedule([20, 90], [0.6, 0.0])
    _, expected = mean_field("lockdown", policy)
    for shares in ([1.0], [0.5, 0.3, 0.2]):
        metrics = scored(params_of("one_group", population_share=shares), policy)
        for name in ("welfare_loss_pct", "deaths_pct", "peak_infected_pct"):
            assert metrics[name] == pytest.approx(expected[name], rel=1e-4)


@pytest.mark.parametrize("shape", [1, 4])
def test_the_shape_of_a_stage_leaves_the_final_size_and_the_deaths(shape):
    stages = STAGES | {"ill": STAGES["ill"] | {"shape": shape}}
    model = declare(r0=2.5, stages=stages, initial_stages="exposed", horizon_days=300)
    path, metrics = mean_field(model, Constant())
    left = brentq(lambda s: math.log(0.995 / s) - 2.5 * (1 - s), 0.01, 0.4)
    assert path["susceptible"].iloc[-1] == pytest.approx(left, rel=1e-5)
    assert metrics["deaths_pct"] == pytest.approx(100 * (1 - left) * 0.04 * 0.1, rel=1e-5)
    everyone = path[["susceptible", "infected", "recovered", "dead"]].sum(axis=1)
    assert everyone.to_numpy() == pytest.approx(1, abs=1e-12)


def test_waning_immunity_leads_to_the_endemic_state():
    stages = {"ill": {"days": 5, "infectiousness": 1}}
    path, _ = mean_field(declare(r0=2.5, stages=stages, immunity_days=20), Constant())
    assert path["susceptible"].iloc[-1] == pytest.approx(1 / 2.5, rel=1e-6)
    assert path["infected"].iloc[-1] == pytest.approx((1 - 1 / 2.5) * 5 / 25, rel=1e-6)


def test_doses_begin_on_their_day_and_stop_when_all_have_had_one():
    p = Params(initial_infected=0.0, doses_per_day=0.03, vaccine_start_day=10, horizon_days=60)
    path = MODEL.mean_field(p, Constant())
    dosed = np.clip(0.03 * (path["day"] - 10), 0, 1)
    assert path["susceptible"] == pytest.approx(0.99 * (1 - 0.9 * dosed), rel=1e-9)
