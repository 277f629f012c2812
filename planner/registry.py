"""The models by name, and the calls that work for any of them."""

import warnings
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from planner.costs import Costs
from planner.declared.declaration import Declaration
from planner.forecast.stepping import Watching
from planner.model import Model, Solution
from planner.policy import Policy
from planner.settings import InputError, Settings, suggest
from planner.surveillance.settings import Surveillance

if TYPE_CHECKING:
    import pandas as pd

MODELS = ("lockdown", "testing", "vaccine", "timing", "groups")
"""The bundled models, whose names `solve`, `mean_field` and a scenario's `model` key accept."""
DECLARED = "declared"
"""The model whose parameters are a whole `Declaration`."""


def get_model(name: str) -> Model[Any]:
    """The model called `name`. Its module is loaded on first use."""
    if name not in (known := (*MODELS, DECLARED)):
        raise InputError(f"unknown model {name!r}; {suggest(str(name), known)}")
    return _load(name)


def by_name(model: str | Declaration, params: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
    """A declaration is the parameters of one general model, so it travels and is saved as data."""
    if not isinstance(model, Declaration):
        return model, params
    return DECLARED, model.merged(model.model_dump(mode="json", exclude_defaults=True), params)


def with_params(
    model: str | Declaration, params: Mapping[str, Any] | Settings | None
) -> tuple[Model[Any], Any]:
    """The model, and its parameters checked."""
    if isinstance(params, Settings):
        return get_model(by_name(model, {})[0]), params
    name, values = by_name(model, params or {})
    problem = get_model(name)
    return problem, problem.params.parse(values, "params")


@cache
def _load(name: str) -> Model[Any]:
    model: Model[Any] = import_module(f"planner.models.{name}").MODEL
    return model


def solve(model: str | Declaration, params: Mapping[str, Any] | None = None) -> Solution:
    """Solve a planning problem.

    Parameters
    ----------
    model : str or Declaration
        One of `MODELS`, or your own from `declare`.
    params : mapping, optional
        The model's parameters by name. Those left out take the paper's values.

    Returns
    -------
    Solution
        The feedback policy, the open-loop plan, and their mean-field path and metrics.

    Warns
    -----
    UserWarning
        For each of the solution's `warnings`.

    Examples
    --------
    >>> metrics = epiplan.planner.solve("lockdown", {"value_of_life": 30}).metrics
    >>> metrics["welfare_loss_pct"] < metrics["no_policy_loss_pct"]
    True
    """
    problem, parsed = with_params(model, params)
    solution = problem.solution(parsed)
    for warning in solution.warnings:
        warnings.warn(warning, stacklevel=2)
    return solution


@lru_cache(maxsize=32)
def shared_solution(model: str, params: Settings) -> Solution:
    """Like `solve`, but remembered, for studies and batches. Callers must leave it unchanged."""
    return get_model(model).solution(params)


def mean_field(
    model: str | Declaration,
    policy: Policy,
    params: Mapping[str, Any] | None = None,
    *,
    costs: Mapping[str, float] | None = None,
    surveillance: Mapping[str, Any] | None = None,
) -> tuple["pd.DataFrame", dict[str, float]]:
    """Run any policy on the mean field: the deterministic limit of an infinite population.

    Parameters
    ----------
    model : str or Declaration
        One of `MODELS`, or your own from `declare`.
    policy : Policy
        A function from an `Observation` to `Orders`, or to the depth of a lockdown.
    params : mapping, optional
        The model's parameters by name. Those left out take the paper's values.
    costs : mapping, optional
        The prices that differ from the defaults, with the keys of a scenario's `[costs]`.
    surveillance : mapping, optional
        The keys of a scenario's `[surveillance]`. Reports are the means for 100,000 people.

    Returns
    -------
    path : pandas.DataFrame
        A row for each step: the day, the state, the orders and the flows, in shares of the
        population. The last row is the final state.
    metrics : dict of str to float
        The model's scores of that path, then the quantities used and their cost.

    Examples
    --------
    >>> path, metrics = epiplan.mean_field("lockdown", epiplan.Schedule([20, 80], [0.6, 0.0]))
    >>> path.loc[19:21, "home_unknown"].tolist()
    [0.0, 0.6, 0.6]
    >>> metrics["output_loss_pct"] > 0
    True
    """
    import pandas as pd

    problem, parsed = with_params(model, params)
    prices = Costs.parse(costs or {}, "costs")
    watching = Watching(Surveillance.parse(surveillance or {}, "surveillance"))
    path = problem.mean_field(parsed, policy, watching=watching)
    return pd.DataFrame(path), problem.forecast(parsed, policy, path, prices, watching)
