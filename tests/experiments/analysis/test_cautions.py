"""A solver's warnings reach the notes of every study that uses its policy."""

from dataclasses import replace

import pytest

import experiments
from experiments import Runner, load_scenario
from experiments.execution import arms

DOUBT = "The solver is in doubt."
SMALL = {"population.agents": 500, "simulation.replicates": 2, "params.horizon_weeks": 8}


@pytest.fixture(autouse=True)
def doubtful_solver(monkeypatch):
    solved = arms.shared_solution

    def doubtful(model, params):
        warnings = (f"{DOUBT} {params.fatality}",) if params.fatality >= 0.005 else ()
        return replace(solved(model, params), warnings=warnings)

    monkeypatch.setattr(arms, "shared_solution", doubtful)


def doubts(result):
    return [note for note in result.summary["notes"] if "solver" in note]


def test_solve_shows_them():
    assert doubts(experiments.solve("testing")) == [f"Warning for 'optimal'. {DOUBT} 0.005"]


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("run", {}),
        pytest.param("robustness", {"stresses": {"late": [7]}}, marks=pytest.mark.slow),
        pytest.param("tune", {"evaluations": 13, "check_replicates": 10}, marks=pytest.mark.slow),
    ],
)
def test_a_study_shows_them_once(study, options):
    scenario = load_scenario("testing", SMALL | {"policies": ["none", "optimal", "planned"]})
    (note,) = doubts(getattr(experiments, study)(scenario, **options, runner=Runner(1)))
    assert DOUBT in note
    assert "'optimal'" in note


def test_a_sweep_names_the_first_points_and_counts_the_rest():
    scenario = load_scenario("testing", SMALL | {"policies": ["optimal"]})
    vary = {"params.fatality": [0.001, 0.01, 0.02, 0.03, 0.04]}
    assert doubts(experiments.sweep(scenario, vary, runner=Runner(1))) == [
        *(f"Warning for 'optimal' at fatality = {f}. {DOUBT} {f}" for f in (0.01, 0.02, 0.03)),
        "The solver has warnings for 4 sets of parameters in all.",
    ]


def test_a_study_without_a_solved_policy_solves_nothing(monkeypatch):
    monkeypatch.delattr(arms, "shared_solution")
    scenario = load_scenario("testing", SMALL | {"policies": ["none"]})
    assert doubts(experiments.run(scenario, runner=Runner(1))) == []
