"""A policy whose runs cannot be repeated is named at the top of the result."""

import random

import numpy as np
import pytest

from experiments import load_scenario
from experiments.execution.arms import make_arms
from experiments.result import make_result
from tests.experiments.own_policies import Budget, budget_closure

SHORT = {"model": "lockdown", "policies": ["none"], "simulation": {"days": 100}}


def counts_in_its_class():
    class Shared:
        spent = 0

        def __call__(self, seen):
            Shared.spent += 1
            return 0.5 * (Shared.spent <= 40)

    return Shared()


def seeds_itself(seen):
    random.seed(seen.day)
    return random.random() / 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (counts_in_its_class, "memory that all its runs share"),
        (lambda: lambda seen: np.random.default_rng().random() / 2, "not from seen.rng"),
        (lambda: lambda seen: 0.5 * (random.random() < 1e-9), "draws from `random`"),
        (lambda: lambda seen: np.random.rand() / 2, "draws from `random`"),  # noqa: NPY002
        (lambda: lambda seen: seen.rng.random() / 2, None),
        (lambda: seeds_itself, None),
        (Budget, None),
        (budget_closure, None),
    ],
)
def test_shared_memory_and_stray_random_numbers_are_reported(make, words):
    before = random.getstate(), np.random.get_state()[1:3]  # noqa: NPY002
    scenario = load_scenario(SHORT, policies={"mine": make()})
    make_arms(scenario.with_values({"simulation.seed": 2}))
    result = make_result("run", scenario, ["found"], {}, {}, notes=["other"])
    if words:
        assert "'mine'" in result.findings[0] and words in result.summary["notes"][0]
    else:
        assert (result.findings, result.summary["notes"][0]) == (["found"], "other")
    np.testing.assert_equal((random.getstate(), np.random.get_state()[1:3]), before)  # noqa: NPY002
