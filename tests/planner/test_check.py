"""The check of a solution, shown solvers that are wrong in known ways."""

import re
from dataclasses import replace

import pytest

from benchmarks.studies import solvers
from experiments import Runner
from planner import Constant, Schedule, Solution, mean_field, registry, solve
from planner.registry import get_model
from tests.papers import PAPERS

FAST = {"transmission_per_day": 6, "infectious_days": 2}
KNOWN = {"vaccine": {"vaccine_arrival_per_week": 0, "vaccine_week": 999}}
"""With no doubt about the date, the planner's objective is the loss of a run."""


def answering(name, policy, *, error=0.0):
    """The model with a solver that returns this policy and its loss."""
    model = get_model(name)

    def solver(params):
        path = model.mean_field(params, policy)
        loss = model.score(params, path)[model.loss]
        return Solution(policy, policy, path, {model.loss: loss}, error)

    return replace(model, solve=solver)


@pytest.mark.parametrize(
    ("name", "values"), [*((name, KNOWN.get(name, {})) for name in PAPERS), ("lockdown", FAST)]
)
def test_a_solver_that_does_nothing_is_told_of_a_better_schedule(name, values):
    model = answering(name, Constant())
    solution = model.solution(model.params(**values))
    (warning,) = solution.warnings
    ours, theirs = map(float, re.findall(r"loses (\d+\.\d+)", warning))
    assert ours == pytest.approx(mean_field(name, Constant(), values)[1][model.loss], rel=1e-3)
    assert solution.numerical_error == pytest.approx(ours - theirs, abs=1e-3 * ours)
    assert theirs < 0.995 * ours


def test_the_schedule_that_a_warning_names_loses_what_it_says():
    model = answering("lockdown", Constant())
    (warning,) = model.solution(model.params(**FAST)).warnings
    pattern = r"depth (\S+) from day (\d+) to day (\d+) loses (\S+)\.$"
    depth, start, end, loss = map(float, re.search(pattern, warning).groups())
    _, metrics = mean_field("lockdown", Schedule([start, end], [depth, 0.0]), FAST)
    assert metrics["welfare_loss_pct"] == pytest.approx(loss, rel=1e-3)


def test_a_needless_lockdown_is_told_that_no_policy_is_better():
    model = answering("lockdown", Constant(0.5))
    (warning,) = model.solution(model.params(value_of_life=0)).warnings
    assert warning.endswith("no policy loses 0.")


@pytest.mark.parametrize("faulty", ["policy", "plan"])
def test_the_error_covers_either_policy(faulty):
    right, model = solve("lockdown"), get_model("lockdown")
    wrong = replace(right, **{faulty: Constant()})
    solution = replace(model, solve=lambda params: wrong).solution(model.params())
    gap = right.metrics["no_policy_loss_pct"] - right.metrics["welfare_loss_pct"]
    assert solution.numerical_error == pytest.approx(gap, rel=1e-3)
    assert {"policy": "feedback policy", "plan": "open-loop plan"}[faulty] in solution.warnings[0]


@pytest.mark.parametrize(("share", "warned"), [(0.009, False), (0.011, True), (float("nan"), True)])
def test_an_error_above_one_percent_is_large(share, warned):
    right, model = solve("lockdown"), get_model("lockdown")
    doubtful = replace(right, numerical_error=share * right.metrics["welfare_loss_pct"])
    solution = replace(model, solve=lambda params: doubtful).solution(model.params())
    assert bool(solution.warnings) == warned


def test_a_tiny_error_in_a_loss_of_zero_is_not_large():
    model = answering("lockdown", Constant(), error=1e-5)
    assert model.solution(model.params(initial_infected=0)).warnings == ()


def test_a_schedule_must_also_be_better_by_the_planners_own_objective():
    model = replace(answering("lockdown", Constant()), objective=lambda params, policy: 1.0)
    assert model.solution(model.params()).warnings == ()


def test_solve_issues_the_warnings(monkeypatch):
    monkeypatch.setattr(registry, "get_model", lambda name: answering(name, Constant()))
    with pytest.warns(UserWarning, match="is not the best") as issued:
        solution = solve("lockdown")
    assert tuple(str(each.message) for each in issued) == solution.warnings
    assert issued[0].filename == __file__


@pytest.mark.parametrize("name", ["timing", "testing"])
@pytest.mark.parametrize("seeds", [range(1, 2), pytest.param(range(2, 10), marks=pytest.mark.slow)])
def test_no_simple_schedule_does_better_on_random_parameters(name, seeds):
    table = solvers.against_schedules(name, seeds, Runner(1))
    assert table[["feedback_excess", "plan_excess"]].to_numpy().max() <= solvers.MOST_EXCESS
    assert not table["warned"].any()
