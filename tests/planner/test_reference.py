"""Every solver against answers that were computed independently of it."""

import json
from pathlib import Path

import pytest

from planner import solve
from planner.registry import get_model
from tests.papers import PAPERS

FOLDER = Path(__file__).parents[1] / "reference"
REFERENCE = {model: json.loads((FOLDER / f"{model}.json").read_text()) for model in PAPERS}
CASES = [
    pytest.param(
        model,
        case,
        id=f"{model}: {case['name']}",
        marks=pytest.mark.slow if model == "vaccine" and number > 1 else (),
    )
    for model in PAPERS
    for number, case in enumerate(REFERENCE[model]["cases"])
]


@pytest.mark.parametrize("model", PAPERS)
def test_defaults_are_the_papers(model):
    defaults = get_model(model).params().model_dump()
    expected = REFERENCE[model]["defaults"]
    assert {name: defaults[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("model", "case"), CASES)
def test_solution_matches_the_reference(model, case):
    metrics = solve(model, case["params"]).metrics
    assert set(case["computed"]) <= set(metrics)
    for name, tolerance in REFERENCE[model]["tolerance"].items():
        if name not in case["computed"]:
            continue
        relative = isinstance(tolerance, str)
        bound = {"rel": float(tolerance[:-1]) / 100} if relative else {"abs": tolerance}
        assert metrics[name] == pytest.approx(case["computed"][name], **bound), name
