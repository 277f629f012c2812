"""A policy whose runs cannot be repeated is named at the top of the result."""

import random
import tempfile

import numpy as np
import pytest

from experiments import load_scenario
from experiments.execution.arms import make_arms
from experiments.result import make_result
from tests.experiments.own_policies import Budget, budget_closure

SHORT = {"model": "lockdown", "policies": ["none"], "simulation": {"days": 100}}


def counts_in_a_file():
    file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    return lambda seen: 0.5 * (file.write(b".") and file.tell() <= 40)


def seeds_itself(seen):
    random.seed(seen.day)
    return random.random() / 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (counts_in_a_file, "memory that all its runs share"),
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


def test_a_shared_memory_that_an_earlier_study_used_up_is_still_reported():
    policy = counts_in_a_file()
    for _ in range(2):
        scenario = load_scenario(SHORT, policies={"mine": policy})
        make_arms(scenario)
        assert "memory that all its runs share" in scenario.own_code.unrepeatable["mine"]
