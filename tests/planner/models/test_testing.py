"""The testing model's parameters, law of motion and scores, against values worked out by hand."""

import math

import numpy as np
import pytest

from planner import Constant, InputError, Orders, mean_field, solve
from planner.models.testing import MODEL
from planner.models.testing.economy import Params, advance, reproduction_number, signal_chances
from planner.models.testing.scoring import FLOWS, score, weekly_output
from planner.trajectory import State

BUSY = Constant(Orders(0.3, 0.3, 0.05, test=0.7, isolate=0.2))


def test_the_first_week_without_intervention():
    path = MODEL.mean_field(Params(), Constant(0))
    week = path[1]
    assert 1.01 * weekly_output(Params(), path)[0] == pytest.approx(0.994543, abs=1e-6)
    assert (
        week["susceptible"],
        week["infected"] - week["known_infected"],
        week["infected"],
        week["recovered"] + week["dead"],
    ) == pytest.approx((0.939592, 0.036913, 0.048234, 0.012174), abs=1e-6)


def test_tests_and_isolation_act_together_whatever_the_regime():
    p = Params(
        regime="none",
        antibody_test=False,
        signal_if_susceptible=0.2,
        signal_if_infected=0.8,
        infectious_days=14,
        symptoms_per_week=0.5,
        fatality=0.1,
    )
    state = State(0.5, 0.3, 0.2, 0.0, known_infected=0.1, unknown_recovered=0.1)
    after, week = advance(p, state, Orders(test=0.5, isolate=0.5), 7)
    # 10% of the uninfected are isolated. Of unknown cases, 40% are found and 20% more isolated.
    new = 0.45 * 1.5 * 0.08 / 0.72
    assert week == pytest.approx((new, 0.015, 0.72, 0, 0.28, 0.08, 0, 0.14, 0))
    assert after == pytest.approx((0.5 - new, 0.15 + new, 0.335, 0.015, 0.12, 0.154))


def test_everyone_alive_is_at_work_at_home_or_isolated():
    steps = MODEL.mean_field(Params(antibody_test=False, fatality=0.2), BUSY)[:-1]
    assert steps["at_work"] + steps["at_home"] + steps["isolated"] == pytest.approx(
        1 - steps["dead"]
    )


def test_separate_meetings_lower_the_unmitigated_loss():
    metrics = solve("testing", {"regime": "none", "infection_law": "meetings"}).metrics
    assert metrics["welfare_loss_pct"] == pytest.approx(6.32, abs=0.005)


def test_reproduction_number_is_the_offspring_of_a_rare_case():
    p = Params(initial_unknown_infected=1e-9)
    first = MODEL.mean_field(p, Constant(0))["new_infections"][0] / 1e-9
    still_unknown = (11 / 18 * 23 / 36) ** np.arange(200)
    assert reproduction_number(p) == pytest.approx(first * still_unknown.sum())


def test_lockdown_sends_home_a_share_of_those_at_work():
    assert MODEL.lockdown(Params(), 0.5) == pytest.approx(Orders(*[51 / 101] * 3))


def test_a_preset_sets_the_signals_and_survives_a_dump():
    p = Params.parse({"signal_preset": "germany"})
    assert signal_chances(p) == (0.003, 0.1)
    assert Params.parse(p.model_dump()).model_dump() == p.model_dump()
    assert signal_chances(p.replace(signal_preset="australia")) == (0.007, 0.1)
    assert signal_chances(p.replace(regime="untargeted")) == (1, 1)


@pytest.mark.parametrize(
    ("params", "named"),
    [
        ({"signal_preset": "germany", "signal_if_infected": 0.38}, "signal_if_infected is 0.38"),
        ({"initial_unknown_infected": 0.7}, "initial_unknown_infected"),
        ({"regime": "none", "fatality": 1, "infectious_days": 7}, "consumption falls to zero"),
        ({"infectious_days": 5}, "infectious_days"),
        ({"discount_factor_per_week": 1}, "discount_factor_per_week"),
        (
            {"initial_unknown_infected": 0.5, "symptoms_per_week": 0.5, "sick_productivity": 0},
            "consumption falls to zero in week 0",
        ),
    ],
)
def test_impossible_parameters_are_refused_by_name(params, named):
    with pytest.raises(InputError, match=named):
        solve("testing", params)


@pytest.mark.parametrize("regime", ["none", "lockdown", "untargeted", "test", "isolate"])
@pytest.mark.parametrize(
    "params",
    [
        {"work_transmission_per_week": 100, "home_transmission_per_week": 100},
        {"work_transmission_per_week": 0, "home_transmission_per_week": 0},
        {"test_cost": 1e9},
        {"test_cost": 0, "signal_if_infected": 1},
        {"substitution_elasticity": 0.05},
        {"substitution_elasticity": 0.9999},
        {"substitution_elasticity": 100},
        {"fatality": 0.9, "infectious_days": 7},
        {"horizon_weeks": 1},
    ],
    ids=str,
)
def test_extreme_parameters_give_finite_figures_and_never_lose_to_doing_nothing(regime, params):
    solution = solve("testing", {"horizon_weeks": 20, "regime": regime} | params)
    assert all(map(math.isfinite, [*solution.metrics.values(), solution.numerical_error]))
    assert solution.metrics["welfare_gain_pct"] >= -1e-9
    assert min(solution.path[name].min() for name in solution.path.dtype.names) >= 0


def test_nothing_is_lost_without_infections():
    metrics = solve("testing", {"initial_unknown_infected": 0}).metrics
    assert metrics == pytest.approx(dict.fromkeys(metrics, 0.0), abs=1e-9)


def test_an_exposure_above_one_infects_everyone_once():
    p = Params(work_transmission_per_week=100)
    after, week = advance(p, State(0.9, 0.1), Orders(), 7)
    assert (after.susceptible, week.new_infections) == (0, 0.9)


def test_a_test_bill_beyond_output_is_a_total_loss():
    metrics = mean_field("testing", Constant(Orders(test=1.0)), {"regime": "untargeted"})[1]
    assert metrics["welfare_loss_pct"] == 100
    assert all(map(math.isfinite, metrics.values()))


def test_unit_elasticity_is_the_limit_of_its_neighbours():
    def output(elasticity):
        p = Params(substitution_elasticity=elasticity)
        return weekly_output(p, MODEL.mean_field(p, BUSY))

    assert output(1) == pytest.approx((output(0.999) + output(1.001)) / 2, rel=1e-6)


def test_a_path_scores_the_same_by_day_and_without_its_orders():
    p = Params()
    weekly = MODEL.mean_field(p, BUSY)
    daily = np.append(np.repeat(weekly[:-1], 7), weekly[-1:])
    daily["day"] = np.arange(len(daily))
    for name in FLOWS:
        daily[name] /= 7
    for name in Orders._fields:
        daily[name] = 0
    assert score(p, daily) == pytest.approx(score(p, weekly))
    losses = [score(p, daily[: days + 1])["output_loss_pct"] for days in (14, 17, 21)]
    assert losses == sorted(set(losses))


def test_welfare_stops_at_the_horizon_or_with_a_shorter_path():
    p, brief = Params(), Params(horizon_weeks=10)
    expected = score(brief, MODEL.mean_field(brief, BUSY))
    assert score(p, MODEL.mean_field(p, BUSY, days=70)) == pytest.approx(expected)
    longer = score(brief, MODEL.mean_field(p, BUSY))
    for name in ("welfare_loss_pct", "welfare_gain_pct", "output_loss_pct"):
        assert longer[name] == pytest.approx(expected[name])
