"""The models by name, and the calls that work for any of them."""

from collections.abc import Mapping
from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from planner.model import Model, Solution
from planner.policy import Policy
from planner.settings import InputError, Settings, suggest

if TYPE_CHECKING:
    import pandas as pd

MODELS = ("lockdown", "testing", "vaccine", "timing")


def get_model(name: str) -> Model[Any]:
    """The model called `name`. Its module is loaded on first use."""
    if name not in MODELS:
        raise InputError(f"unknown model {name!r}; {suggest(str(name), MODELS)}")
    model: Model[Any] = import_module(f"planner.models.{name}").MODEL
    return model


def solve(model: str, params: Mapping[str, Any] | None = None) -> Solution:
    """Solve a planning problem. Parameters that are left out take the paper's values."""
    problem = get_model(model)
    return problem.solve(problem.params.parse(params or {}, "params"))


@lru_cache(maxsize=32)
def shared_solution(model: str, params: Settings) -> Solution:
    """Like `solve`, but remembered, for studies and batches. Callers must leave it unchanged."""
    return get_model(model).solve(params)


def mean_field(
    model: str, policy: Policy, params: Mapping[str, Any] | None = None
) -> tuple["pd.DataFrame", dict[str, float]]:
    """Run any policy on the infinite population. Returns the path and its metrics."""
    import pandas as pd

    problem = get_model(model)
    parsed = problem.params.parse(params or {}, "params")
    path = problem.mean_field(parsed, policy)
    return pd.DataFrame(path), problem.score(parsed, path)
