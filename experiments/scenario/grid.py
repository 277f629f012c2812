"""A scenario at every combination of some keys' values."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from experiments.scenario.schema import Scenario
from planner.declared.declaration import Declaration
from planner.settings import InputError

MAX_POINTS = 2_000
MAX_RUNS = 10_000_000

Vary = Mapping[str, Iterable[Any]]
"""Dotted scenario keys, each with its values."""


@dataclass(frozen=True)
class Point:
    cells: dict[str, Any]
    """The values as a table shows them: each key's values are all numbers, or all text."""
    scenario: Scenario


def values_of(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Each varied key, with its values as a table shows them."""
    return {key: list(dict.fromkeys(p.cells[key] for p in points)) for key in points[0].cells}


def describe(cells: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {tick(value)}" for key, value in cells.items())


def tick(value: Any) -> str:
    """A grid value as short text, in which distinct values stay distinct."""
    return value if isinstance(value, str) else f"{value:.12g}"


def _listed(key: str, given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = list(itertools.islice(given, MAX_POINTS + 1)) if is_list else []
    if not values:
        raise InputError(f"{key} needs a list of values to vary over")
    return [
        value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values
    ]


def _text(value: Any, place: int) -> str:
    if isinstance(value, Declaration):
        return f"model {place}"
    return str(value) if isinstance(value, str | date) else json.dumps(value, default=str)


def _cells(key: str, values: list[Any]) -> list[Any]:
    cells = values
    if not all(type(value) in (int, float) for value in values):
        cells = [_text(value, place) for place, value in enumerate(values, 1)]
    for cell in cells:
        if cells.count(cell) > 1:
            raise InputError(f"{key} lists {tick(cell)} twice")
    return cells


def make_grid(scenario: Scenario, vary: Vary) -> list[Point]:
    """Every point, checked as far as it can be without solving. The last key varies fastest."""
    values = {key: _listed(key, given) for key, given in vary.items()}
    if not values:
        raise InputError("there is nothing to vary; add --vary KEY=A,B,C")
    if "rank_by" in values:
        raise InputError("varying rank_by changes no run, and every run reports both scores")
    shape = [len(listed) for listed in values.values()]
    if math.prod(shape) > MAX_POINTS:
        raise InputError(
            f"the grid has {' x '.join(map(str, shape))} points, and the limit is {MAX_POINTS:,}; "
            "vary fewer keys or values"
        )
    axes = [list(zip(listed, _cells(key, listed), strict=True)) for key, listed in values.items()]
    points, runs = [], 0
    for pairs in itertools.product(*axes):
        given, cells = (dict(zip(values, part, strict=True)) for part in zip(*pairs, strict=True))
        try:
            changed = scenario.with_values(given)
            _check_worlds(changed)
        except InputError as error:
            raise InputError(f"at {describe(cells)}: {error}") from None
        points.append(Point(cells, changed))
        runs += changed.simulation.replicates * len(changed.policy_specs())
        if runs > MAX_RUNS:
            raise InputError(
                f"the grid needs over {MAX_RUNS:,} runs; lower simulation.replicates, or vary less"
            )
    _check_policies_run(list(values), points)
    fingerprints = [point.scenario.fingerprint() for point in points]
    _check_effects(list(values), np.reshape(fingerprints, shape))
    return points


def _check_worlds(scenario: Scenario) -> None:
    scenario.world()
    for spec in scenario.policy_specs().values():
        if spec.params:
            own = {f"params.{key}": value for key, value in spec.params.items()}
            scenario.without_policies().with_values(own).world()


def _check_policies_run(keys: Sequence[str], points: Sequence[Point]) -> None:
    run = {name for point in points for name in point.scenario.policy_specs()}
    for key in keys:
        if ".arguments" in key and not any(key.startswith(f"policy.{name}.") for name in run):
            raise InputError(
                f"varying {key} changes nothing in this scenario, as the policy "
                f"{key.split('.')[1]!r} is not run; list it in `policies`, or leave it out"
            )


def _check_effects(keys: Sequence[str], fingerprints: np.ndarray) -> None:
    """A network overrides the number of agents, for one, and only a town reads `town`."""
    for axis, key in enumerate(keys):
        if fingerprints.shape[axis] > 1 and (fingerprints == fingerprints.take([0], axis)).all():
            raise InputError(f"varying {key} changes nothing in this scenario; leave it out")
