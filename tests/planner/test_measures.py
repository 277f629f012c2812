"""Measures as they are written, and on the mean field."""

import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from planner import MODELS, Constant, InputError, mean_field, reports_only, with_measures
from planner.costs import COST
from planner.registry import get_model


def forecast(model, *measures, params=None, **options):
    return mean_field(model, with_measures(Constant(), list(measures)), params, **options)


@pytest.mark.parametrize("factor", [0.35, 0.7, 1.5])
@pytest.mark.parametrize("model", MODELS)
def test_transmission_scaled_for_ever_is_a_change_of_parameters(model, factor):
    problem = get_model(model)
    scaled = {key: factor * getattr(problem.params(), key) for key in problem.transmission}
    path, metrics = forecast(model, {"transmission": factor})
    params = problem.params.parse(scaled)
    other = problem.mean_field(params, Constant(), days=path["day"].iloc[-1])
    assert path["infected"].to_numpy() == pytest.approx(other["infected"], rel=1e-9)
    loss = problem.score(params, other)[problem.loss]
    assert metrics[problem.loss] == pytest.approx(loss, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("lockdown", {"antibody_test": False}),
        ("testing", {}),
        ("vaccine", {}),
        ("timing", {"regime": "broad"}),
    ],
)
def test_everyone_staying_home_is_a_lockdown_of_all(model, params):
    _, by_measure = forecast(model, {"stay_home": 0.3}, params=params)
    _, by_order = mean_field(model, Constant(0.3), params)
    for name in ("attack_pct", get_model(model).loss, COST):
        assert by_measure[name] == pytest.approx(by_order[name], rel=3e-3)


def test_doses_follow_equations_with_a_compartment_for_those_they_failed():
    def change(_, y):
        undosed, failed, waiting, dosed_ill = y[:4]
        force, reach = 0.2 * (waiting + dosed_ill), 0.008 / (undosed + waiting)
        return [
            -(force + reach) * undosed,
            0.4 * reach * undosed - force * failed,
            force * undosed - (reach + 1 / 18) * waiting,
            force * failed + reach * waiting - dosed_ill / 18,
        ]

    # A day's doses come as it begins, which is as if they had begun half a day early.
    early = 0.004 / 0.99
    start = [0.98 * (1 - early), 0.98 * 0.4 * early, 0.01 * (1 - early), 0.01 * early]
    exact = solve_ivp(change, (0, 50), start, t_eval=range(51), rtol=1e-9, atol=1e-12).y
    path, _ = forecast("lockdown", {"doses_per_day": 0.008, "efficacy": 0.6})
    assert path["infected"][:51].to_numpy() == pytest.approx(exact[2] + exact[3], rel=3e-3)
    assert path["vaccinations"][:50].to_numpy() == pytest.approx(0.008)
    assert path["vaccinations"][150:].sum() == 0


@pytest.mark.parametrize("model", MODELS)
def test_what_the_mean_field_cannot_follow_leaves_only_its_price(model):
    unseen = [{"close": "school"}, {"stay_home": 1, "ages": [0, 20]}, {"tracing": {}}]
    unseen.append({"doses_per_day": 0.02, "ages": [80, 120]})
    assert forecast(model, *unseen)[1] == (plain := forecast(model)[1])
    _, priced = forecast(model, {"close": "school", "to_day": 14, "cost_per_person_day": 5})
    assert priced[COST] == pytest.approx(plain[COST] + 70)


def test_a_price_is_discounted():
    measure = {"transmission": 1, "from_day": 300, "to_day": 301, "cost_per_person_day": 100}
    costs = {"discount_per_year": 0.5}
    with_it, without = (forecast("lockdown", *ms, costs=costs)[1] for ms in ([measure], []))
    assert with_it[COST] - without[COST] == pytest.approx(100 / 1.5 ** (300.5 / 365), rel=1e-4)


def test_dates_count_from_the_start_date():
    measure = {"stay_home": 1, "from_date": "2020-02-28", "to_date": datetime.date(2020, 3, 2)}
    policy = with_measures(Constant(), [measure], start_date=datetime.date(2020, 2, 20))
    path, _ = mean_field("lockdown", reports_only(policy))
    assert np.flatnonzero(path["at_home"]).tolist() == [8, 9, 10]


def test_measures_are_never_lost_inside_another_policy():
    inner = with_measures(Constant(), [{"transmission": 0.5}])
    with pytest.raises(InputError, match="apply with_measures to the outer policy"):
        mean_field("lockdown", lambda seen: inner(seen))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"from_day": 3}, "needs one of close, stay_home"),
        ({"close": "work", "stay_home": 1}, "different measures"),
        ({"close": "work", "ages": [5, 9]}, "close takes no ages"),
        ({"stay_home": 80}, r"measures.0.stay_home is 80; .*did you mean 0.8"),
        ({"stay_home": True}, "must be a number"),
        ({"stay_home": 1, "ages": [70, 60]}, "lowest age and then"),
        ({"stay_home": 1, "from_day": 9, "to_day": 2}, r"to_day \(2\) is before"),
        ({"stay_home": 1, "from_date": "2020-03-01"}, "needs start_date"),
        ({"stay_home": 1, "from_date": 0}, "must be a date"),
        ({"stay_home": 1, "from_day": datetime.date(2020, 3, 1)}, "use from_date"),
        ({"stay_home": 1, "on": 5, "off": 9}, "off needs an on"),
        ({"clos": "school"}, "did you mean 'close'"),
        ("school", "must have a method step"),
    ],
)
def test_a_bad_measure_is_named(measure, message):
    with pytest.raises(InputError, match=message):
        with_measures(Constant(), [measure])
