"""The models by name, and the calls that work for any of them."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from planner.model import Model, Solution
from planner.policy import Policy
from planner.settings import InputError, suggest

MODELS = ("lockdown", "testing", "vaccine", "timing")


def get_model(name: str) -> Model[Any]:
    """The model called `name`. Its module is loaded on first use."""
    if name not in MODELS:
        raise InputError(f"unknown model {name!r}; {suggest(str(name), MODELS)}")
    model: Model[Any] = import_module(f"planner.{name}").MODEL
    return model


def solve(model: str, params: Mapping[str, Any] | None = None) -> Solution:
    """Solve a planning problem. Parameters that are left out take the paper's values."""
    problem = get_model(model)
    return problem.solve(problem.params.parse(params or {}, "params"))


def mean_field(
    model: str, policy: Policy, params: Mapping[str, Any] | None = None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Run any policy on the infinite population. Returns the path and its metrics."""
    problem = get_model(model)
    parsed = problem.params.parse(params or {}, "params")
    path = problem.mean_field(parsed, policy)
    return pd.DataFrame(path), problem.score(parsed, path)
