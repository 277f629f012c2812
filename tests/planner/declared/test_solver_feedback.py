"""The feedback policy of a declared model, on its plan's path and off it."""

import pickle

import pytest

from planner import Observation
from planner.declared import paths
from planner.models.groups import MODEL
from tests.planner.declared.cases import LOSS, params_of, solved

slow = pytest.mark.slow


def worse(name, how):
    """The changes that make the epidemic worse than was planned."""
    p = params_of(name)
    if how == "faster":
        return {"transmission_per_day": 1.1 * p.transmission_per_day}
    susceptible = p.initial_susceptible - p.initial_infected
    return {"initial_infected": 2 * p.initial_infected, "initial_susceptible": susceptible}


def outcomes(name, changes):
    """Of the feedback policy and of the open-loop plan."""
    world, solution = params_of(name, **changes), solved(name)
    return [
        MODEL.score(world, MODEL.mean_field(world, x)) for x in (solution.policy, solution.plan)
    ]


@pytest.mark.parametrize("name", ["box", "targeted", pytest.param("vaccine", marks=slow)])
def test_on_the_plans_path_it_gives_the_plans_orders(name):
    p, solution = params_of(name), solved(name)
    path = MODEL.mean_field(p, pickle.loads(pickle.dumps(solution.policy)))
    for quantity in ("lockdown", "doses"):
        ours, planned = (
            paths.by_groups(MODEL.system(p), x, quantity) for x in (path, solution.path)
        )
        assert ours == pytest.approx(planned, abs=1e-6)


@pytest.mark.parametrize("how", ["faster", "more cases"])
@pytest.mark.parametrize("name", ["one_group", "targeted"])
def test_it_beats_the_plan_when_the_epidemic_is_worse(name, how):
    feedback, plan = outcomes(name, worse(name, how))
    assert feedback[LOSS] < 0.995 * plan[LOSS]


@slow
@pytest.mark.parametrize("name", ["one_group", "targeted"])
def test_it_recovers_most_of_what_planning_afresh_would(name):
    changes = worse(name, "more cases")
    feedback, plan = outcomes(name, changes)
    best = solved(name, **changes).metrics[LOSS]
    assert 0 <= feedback[LOSS] - best < (plan[LOSS] - best) / 5


@pytest.mark.parametrize("how", ["faster", "more cases"])
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("box", 0.02),
        pytest.param("latent_cap", 0.02, marks=slow),
        pytest.param("safety_semi", 0.05, marks=slow),
    ],
)
def test_it_keeps_near_a_cap_that_the_plan_then_breaks(name, most, how):
    feedback, plan = (MODEL.overrun(params_of(name), x) for x in outcomes(name, worse(name, how)))
    assert feedback < most < 0.3 < plan


def test_it_answers_totals_alone_and_lifts_the_lockdown_when_no_case_is_left():
    solution = solved("one_group")
    day = next(row for row in solution.path if 0.2 < row["home_unknown"] < 0.5)

    def depth(times):
        seen = Observation(day["day"], day["susceptible"], times * day["infected"])
        return solution.policy(seen).home_unknown

    assert depth(1) == pytest.approx(day["home_unknown"], abs=1e-6)
    assert 0 == depth(0) < depth(0.95) < depth(1) < depth(1.05)
