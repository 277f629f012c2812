"""The general planner against independent answers, and on problems unlike those."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.casadi_groups import direct_loss
from benchmarks.studies import solvers
from experiments import Runner
from planner import Constant, GroupOrders, Schedule, declare, mean_field, solve
from planner.declared import paths
from planner.declared.solver import answer, resolve_near
from planner.declared.solver.dynamics import Dynamics
from planner.declared.solver.shooting import Shooting
from planner.models.groups import MODEL, Params
from planner.registry import with_params
from tests.planner.declared.cases import (
    CASES,
    CONTACTS,
    LOSS,
    STAGES,
    integrated,
    params_of,
    solved,
    tolerance,
)

slow, study = pytest.mark.slow, pytest.mark.study
QUICK = ("one_group", "box", "targeted")


def assert_matches(solution, expected):
    assert solution.warnings == ()
    for name, value in expected.items():
        assert solution.metrics[name] == pytest.approx(value, rel=tolerance(name)), name
    # The error covers the gap to a reference that has five digits, and still says something.
    rounding = 10 ** np.floor(np.log10(expected[LOSS]) - 4) / 2
    gap = abs(solution.metrics[LOSS] - expected[LOSS]) - rounding
    assert gap <= solution.numerical_error <= tolerance(LOSS) * expected[LOSS]


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=slow) for n in CASES])
def test_the_solution_matches_the_reference(name):
    assert_matches(solved(name), CASES[name]["computed"])


@study
@pytest.mark.parametrize("name", ["us_by_age", "us_by_setting", "us_vaccine"])
def test_nine_groups_match_the_reference(public_data, name):
    cases = json.loads((public_data / "groups_us_cases.json").read_text())["cases"]
    (case,) = (each for each in cases if each["name"] == name)
    assert_matches(solve("groups", case["params"]), case["computed"])


@pytest.mark.parametrize(
    "name", ["box", *(pytest.param(name, marks=slow) for name in ("latent_cap", "vaccine"))]
)
def test_a_separate_integration_of_the_plan_agrees_and_keeps_every_limit(name):
    p, solution = params_of(name), solved(name)
    system, steps = MODEL.system(p), solution.path[:-1]
    lockdowns = paths.lockdowns(system, steps).transpose(0, 2, 1)
    doses = paths.by_groups(system, steps, "doses")
    expected = integrated(p, solution.path["day"], lockdowns, doses)
    assert solution.metrics[LOSS] == pytest.approx(expected[LOSS], rel=1e-5)
    assert expected["peak_load_pct"] <= 100 * (p.max_hospital_load or 1) * 1.001
    assert (lockdowns <= np.array(p.max_lockdown) + 1e-12).all()
    assert (
        doses.sum(axis=1) <= (steps["day"] >= p.vaccine_start_day) * p.doses_per_day + 1e-12
    ).all()
    assert (doses.sum(axis=0) <= np.array(p.population_share) + 1e-9).all()


def test_the_best_lockdown_begins_before_the_box_is_full():
    """5.7461 solves the first-order conditions. Filling the box costs 5.7513."""
    solution = solved("box")
    assert solution.metrics[LOSS] == pytest.approx(5.7461, abs=solution.numerical_error)
    first = np.argmax(solution.path["lockdown:everyone"] > 0.01)
    assert solution.path["infected"][first - 1] < 0.042 < solution.path["infected"][first + 1]


def test_one_group_is_the_lockdown_model():
    ours, theirs = solved("one_group").metrics, solve("lockdown").metrics
    for name in ("welfare_loss_pct", "no_policy_loss_pct"):
        assert ours[name] == pytest.approx(theirs[name], rel=tolerance(name))


@slow
@pytest.mark.parametrize("classes", [None, [0, 0, 0]])
def test_splitting_one_group_changes_nothing(classes):
    split = solved("one_group", population_share=[0.5, 0.3, 0.2], lockdown_class=classes)
    assert_matches(split, CASES["one_group"]["computed"])


@slow
def test_a_uniform_lockdown_costs_more_than_a_targeted_one():
    solution = solved("targeted", lockdown_class=[0, 0, 0])
    assert solution.metrics[LOSS] == pytest.approx(28.630, rel=tolerance(LOSS))
    assert solution.path["lockdown:old"] == pytest.approx(solution.path["lockdown:young"])


@slow
def test_the_old_are_shielded_while_the_middle_aged_are_vaccinated():
    day = solved("vaccine").path[90]
    assert day["doses:middle-aged"] == pytest.approx(0.003, rel=0.01)
    assert day["lockdown:old"] == pytest.approx(1, abs=0.01)


@slow
def test_a_separate_transcription_finds_the_same_loss():
    p = Params.parse({"contacts": CONTACTS, "transmission_per_day": 0.16, "horizon_days": 150})
    solution = MODEL.solution(p)
    assert solution.metrics[LOSS] == pytest.approx(direct_loss(p), abs=solution.numerical_error)


def test_the_derivatives_are_those_of_finite_differences():
    limits = {"max_hospital_load": 0.01, "max_deaths": 0.01, "fatality_rise": 30}
    model = declare(r0=3, stages=STAGES, immunity_days=50, doses_per_day=0.01, **limits)
    problem, p = with_params(model, {"horizon_days": 6, "initial_infected": 0.05})
    dynamics, rng = Dynamics(problem.system(p)), np.random.default_rng(1)
    shooting = Shooting(dynamics, np.array([0, 6]), 1)
    nodes = np.where(dynamics.logged, rng.uniform(-4, -1, dynamics.states), 0.1)
    at, weights = np.append(nodes, [0.4, 0.6])[None], rng.normal(size=(1, shooting.outputs))

    def everything(inputs):
        return shooting.values(inputs)[0], *(each[0] for each in shooting.derivatives(weights))

    _, jacobian, hessian = everything(at)
    for index, step in enumerate(1e-5 * np.eye(at.size)):
        up, down = everything(at + step), everything(at - step)
        assert jacobian[:, index] == pytest.approx((up[0] - down[0]) / 2e-5, abs=1e-7)
        assert hessian[index] == pytest.approx(weights[0] @ (up[1] - down[1]) / 2e-5, abs=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"transmission_per_day": 0},
        {"value_of_life": 0, "working_years": 0},
        {"initial_infected": 0},
        {"max_lockdown": 0},
        {"horizon_days": 1},
    ],
    ids=str,
)
def test_a_lockdown_that_buys_nothing_is_not_ordered(changes):
    solution = solve("groups", {"horizon_days": 20} | changes)
    assert solution.path["home_unknown"].max() < 1e-3
    assert solution.metrics[LOSS] == pytest.approx(solution.metrics["no_policy_total_pct"], 1e-3)


def test_where_life_is_all_that_counts_the_lockdown_is_full():
    solution = solve("groups", {"value_of_life": 1e7, "horizon_days": 40})
    for group, deepest in {"young": 0.7, "middle-aged": 0.7, "old": 1.0}.items():
        assert solution.path[f"lockdown:{group}"][:38] == pytest.approx(deepest, abs=1e-3)


FLU = {"ill": {"days": 1.5, "infectiousness": 1, "then": {"dead": 0.002, "recovered": 0.998}}}
BY_SETTING = {"contacts": CONTACTS, "output_by_setting": {"work": 0.8, "other": 0.2}}
UNLIKE = {
    "a fast epidemic": (declare(r0=1.8, stages=FLU), {"horizon_days": 60}),
    "waning and dear doses": (
        declare(r0=2.5, stages=STAGES, immunity_days=120, doses_per_day=0.01, cost_per_dose=2),
        {"horizon_days": 150, "vaccine_start_day": 30.5},
    ),
    "by setting": ("groups", BY_SETTING | {"horizon_days": 150, "transmission_per_day": 0.2}),
    "R0 below 1": ("groups", {"transmission_per_day": 0.055, "horizon_days": 150}),
}


@slow
@pytest.mark.parametrize("name", UNLIKE)
def test_no_change_to_a_stretch_of_the_plan_lowers_the_loss(name):
    model, p = with_params(*UNLIKE[name])
    solution, system, rng = model.solution(p), model.system(p), np.random.default_rng(1)
    least = solution.metrics[LOSS] - solution.numerical_error
    assert solution.warnings == ()
    assert solution.numerical_error < 1e-3 * least
    lockdowns = paths.lockdowns(system, solution.path)
    doses = paths.by_groups(system, solution.path, "doses")
    for start in range(0, system.horizon_days // 2, system.horizon_days // 10):
        change = rng.normal(0, 0.03, lockdowns.shape[1:]) * system.levers.lockable
        for sign in (-1, 1):
            changed = lockdowns.copy()
            changed[start : start + 10] += sign * change
            changed = changed.clip(0, system.levers.deepest[:, None])

            def policy(seen, changed=changed):
                return GroupOrders(changed[int(seen.day)].tolist(), doses[int(seen.day)].tolist())

            assert model.score(p, model.mean_field(p, policy))[LOSS] >= least


@slow
def test_with_doses_to_spare_the_campaign_runs_at_full_speed():
    """The supply would cover everyone 20 times."""
    params = {"doses_per_day": 0.05, "vaccine_efficacy": 1, "horizon_days": 400}
    params |= {"lockdown_class": [0, 0, 0]}
    solution = solve("groups", params)
    oldest_first = [GroupOrders(doses={group: 0.05}) for group in ("old", "middle-aged", "young")]
    _, simple = mean_field("groups", Schedule([0, 4, 9], oldest_first), params)
    assert solution.warnings == ()
    assert solution.path["vaccinations"][:15] == pytest.approx(0.05, rel=0.01)
    assert solution.metrics[LOSS] < simple[LOSS] < mean_field("groups", Constant(), params)[1][LOSS]


@study
def test_no_simple_schedule_does_better_on_random_parameters():
    table = solvers.against_schedules("groups", range(3), Runner(1))
    assert table[["feedback_excess", "plan_excess"]].to_numpy().max() <= solvers.MOST_EXCESS


@slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("one_group", {"value_of_life": 30}),
        ("box", {"max_hospital_load": 0.04}),
        ("vaccine", {"transmission_per_day": 0.12}),
    ],
)
def test_one_start_from_a_neighbour_finds_what_a_search_does(name, changes, monkeypatch):
    known, expected = solved(name), solved(name, **changes)
    monkeypatch.setattr(answer, "solve", lambda *_: pytest.fail("it searched afresh"))
    found = resolve_near(MODEL, params_of(name, **changes), known)
    assert found.metrics[LOSS] == pytest.approx(expected.metrics[LOSS], rel=tolerance(LOSS))
    assert found.metrics[LOSS] != pytest.approx(known.metrics[LOSS], rel=0.05)


def test_casadi_is_imported_only_to_solve():
    program = (
        "import sys, planner\n"
        "planner.mean_field('groups', planner.Constant(0.3), {'horizon_days': 2})\n"
        "assert 'casadi' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
