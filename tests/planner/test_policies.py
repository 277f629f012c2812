"""The simple policies, and the checks on a user's own."""

import math
import pickle

import numpy as np
import pytest

from planner import (
    MODELS,
    Constant,
    InputError,
    Observation,
    Orders,
    Schedule,
    Threshold,
    mean_field,
)


def test_a_schedule_holds_each_level_from_its_day():
    schedule = Schedule([10, 20], [0.5, 0.2])
    levels = [schedule(Observation(day, 0.9, 0.1)) for day in (0, 9.9, 10, 19.9, 20, 1e6)]
    assert levels == [0, 0, 0.5, 0.5, 0.2, 0.2]


@pytest.mark.parametrize(
    ("model", "params"),
    [*((model, {}) for model in MODELS), ("testing", {"home_weight": 0})],
    ids=str,
)
def test_a_threshold_rule_stays_on_between_its_two_levels(model, params):
    path, _ = mean_field(model, Threshold(0.1, on=0.08, off=0.01), params)
    infected, home = path["infected"].to_numpy(), path["home_unknown"].to_numpy()
    begins = np.argmax(infected >= 0.08)
    ends = begins + np.argmax(infected[begins:] < 0.01)
    assert np.flatnonzero(home > 0.05).tolist() == list(range(begins, ends))
    assert infected[ends - 1] < 0.08


def test_a_constant_lockdown_is_a_lower_transmission_rate():
    locked, _ = mean_field("lockdown", Constant(0.4))
    slower, _ = mean_field("lockdown", Constant(0), {"transmission_per_day": 0.2 * 0.8**2})
    assert locked["infected"][:300].tolist() == pytest.approx(slower["infected"][:300].tolist())


@pytest.mark.parametrize("model", MODELS)
def test_a_plain_function_is_a_policy(model):
    own = mean_field(model, lambda seen: np.float32(0.25) if seen.day >= 14 else 0)
    assert own[1] == mean_field(model, Schedule([14], [0.25]))[1]
    states = own[0][["susceptible", "infected", "recovered", "dead"]].sum(axis=1)
    assert states.tolist() == pytest.approx([1] * len(states))


def test_nobody_is_vaccinated_before_there_is_a_vaccine():
    path, _ = mean_field("vaccine", Constant(Orders(vaccination_per_week=1)), {"vaccine_week": 2})
    assert np.flatnonzero(path["vaccinations"])[0] == 14


@pytest.mark.parametrize(
    "answer", [0.8, -0.1, math.nan, None, "0.5", Orders(1.5), Orders(0, 0, 0, math.nan)], ids=str
)
def test_orders_that_cannot_be_carried_out_are_refused_with_their_day(answer):
    with pytest.raises(InputError, match="on day 3"):
        mean_field("lockdown", lambda seen: answer if seen.day == 3 else 0)


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (Schedule, ([1, 2], [0.5]), "one level for each day"),
        (Schedule, ([2, 1], [0.5, 0]), "must rise"),
        (Threshold, (0.5, 0.01, 0.1), "above its on"),
    ],
)
def test_an_inconsistent_policy_is_refused(policy, arguments, message):
    with pytest.raises(InputError, match=message):
        policy(*arguments)


@pytest.mark.parametrize("policy", [Constant(0.3), Schedule([5], [0.3]), Threshold(0.3, 0.1, 0.05)])
def test_a_policy_keeps_no_state_and_can_be_sent_to_a_worker(policy):
    first = mean_field("lockdown", policy)[1]
    assert mean_field("lockdown", pickle.loads(pickle.dumps(policy)))[1] == first
