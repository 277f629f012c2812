"""The ways in which the world can differ from what the planner assumed."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.scenario.schema import Scenario, refuse_outbreak_keys
from planner import settings
from planner.durations import MOST_DAYS, Given
from planner.settings import InputError, suggest
from planner.surveillance.settings import daily_weights, lag_weights

Values = dict[str, Any]
"""Dotted scenario keys, and what they become."""

DAILY = "unstressed daily"
FIXED_KEYS = ("model", "policies", "policy", "rank_by", "simulation", "title", "format_version")
MEASURES_EFFECT = re.compile(r"policy\.([^.]+)\.measures\.\d+\.transmission")


@dataclass(frozen=True)
class Stress:
    name: str
    description: str
    worlds: tuple[Values, ...]
    """One world for all the replicates, or one for each."""
    rows: tuple[int, ...] | None = None
    """The row of a table that each world comes from, where rows are used more than once."""
    worsens_reports: bool = False

    @property
    def tables(self) -> set[str]:
        """The scenario's tables that it changes."""
        return {key.split(".")[0] for world in self.worlds for key in world}


@dataclass(frozen=True)
class Stressed:
    stress: Stress
    scenarios: list[Scenario]
    """One for each of its worlds."""
    daily: bool
    """Whether any of them moves in daily time, and not a week at a time."""


def _rounded(value: Any) -> Any:
    return list(map(_rounded, value)) if isinstance(value, tuple) else float(f"{value:.6g}")


def scaled(scenario: Scenario, names: Sequence[str], factor: float) -> Values:
    """The named parameters, each times `factor`, to six digits."""
    changed = settings.scaled(scenario.parameters(), names, factor)
    return {name: _rounded(value) for name, value in changed.items()}


def _transmission(scenario: Scenario, factor: float) -> Values:
    changed = scaled(scenario, scenario.problem.transmission, factor)
    values = {f"params.{name}": value for name, value in changed.items()}
    if (hazard := scenario.population.transmission_per_contact_day) is not None:
        values["population.transmission_per_contact_day"] = hazard * factor
    if (r0 := scenario.disease.r0) is not None:
        values["disease.r0"] = float(f"{r0 * factor:.6g}")
    return values


def _superspreading(scenario: Scenario, k: float) -> Values:
    """A scenario can hold only one of the two keys."""
    by_offspring = scenario.disease.offspring_dispersion is not None
    return {"disease.offspring_dispersion" if by_offspring else "disease.dispersion": k}


def _imports(scenario: Scenario, per_100_000: float) -> Values:
    return {"disease.imports_per_day": per_100_000 * scenario.population.agents / 100_000}


def _fewer(scenario: Scenario, factor: float) -> Values:
    if not 0 <= factor < 1:
        raise InputError("its size multiplies the cases reported, so it is from 0 to below 1")
    given = scenario.surveillance
    key = "diagnosis_share" if given.case_share is None else "case_share"
    return {f"surveillance.{key}": float(f"{given.counted_share * factor:.6g}")}


def _postponed(delay: Given, days: float) -> float | list[float]:
    """A distribution keeps its shape, as daily weights."""
    if isinstance(delay, int | float):
        return min(delay + days, MOST_DAYS)
    weights = lag_weights(delay, 1)
    return [*daily_weights(np.arange(weights.size, dtype=np.float64) + days, weights).tolist()]


def _later(scenario: Scenario, days: float) -> Values:
    if not 0 < days <= MOST_DAYS:
        raise InputError(f"its size is the days added to each delay, above 0 and up to {MOST_DAYS}")
    return {
        f"surveillance.{key}": _postponed(getattr(scenario.surveillance, key), days)
        for key in ("case_delay_days", "death_delay_days")
    }


def _noisier(scenario: Scenario, k: float) -> Values:
    if k >= (present := scenario.surveillance.dispersion or math.inf):
        raise InputError(f"noisier reports need a k below surveillance.dispersion, {present:g}")
    return {"surveillance.dispersion": k}


def _sets(*keys: str) -> Callable[[Scenario, float], Values]:
    return lambda scenario, size: dict.fromkeys(keys, size)


@dataclass(frozen=True)
class Kind:
    sizes: tuple[float, ...]
    """The defaults. A stress without a size has none."""
    description: str
    values: Callable[[Scenario, float], Values]
    worsens_reports: bool = False
    unfit_for_network: str = ""
    """Why it is no usual stress for a contact network."""


KINDS = {
    "small": Kind(
        (1000,),
        "only {:,.10g} people",
        _sets("population.agents"),
        unfit_for_network="a network fixes the number of people",
    ),
    "late": Kind((14,), "prevalence seen {:g} days late", _sets("observation.delay_days")),
    "survey": Kind((500,), "a survey of {:,.10g} people", _sets("observation.survey_size")),
    "transmission": Kind((1.25, 0.8), "transmission {:g} times the planner's", _transmission),
    "compliance": Kind(
        (0.7,), "compliance of {:g}", _sets("population.compliance", "testing.compliance")
    ),
    "imports": Kind((5,), "{:g} imports a day per 100,000", _imports),
    "superspreading": Kind((0.1,), "superspreading with k = {:g}", _superspreading),
    "town": Kind(
        (),
        "a town",
        lambda scenario, size: {"population.contacts": "town"},
        unfit_for_network="a town would replace the network",
    ),
    "fewer": Kind((0.5,), "{:g} times as many cases reported", _fewer, worsens_reports=True),
    "later": Kind((7,), "reports {:g} days later", _later, worsens_reports=True),
    "noisier": Kind((2,), "noisier reports (k = {:g})", _noisier, worsens_reports=True),
}


def policy_in(key: str) -> str | None:
    """The policy whose measure's effect a key gives. That is a fact of the world, and no choice."""
    found = MEASURES_EFFECT.fullmatch(key)
    return found[1] if found else None


def check_key(key: str) -> None:
    refuse_outbreak_keys([key])
    if key.split(".")[0] in FIXED_KEYS:
        raise InputError(f"{key} must be the same under every stress; change it with --set")


def put_under(scenario: Scenario, stress: Stress) -> Stressed:
    """The scenario under a stress, checked as far as the engine's rules."""
    scenarios, daily = [], False
    for values in stress.worlds:
        try:
            changed = scenario.with_values({k: v for k, v in values.items() if not policy_in(k)})
            daily |= not changed.world().weekly
        except InputError as error:
            raise InputError(f"under the stress {stress.name!r}, {error}") from None
        scenarios.append(changed)
    return Stressed(stress, scenarios, daily)


def _sized(scenario: Scenario, name: str, sizes: Sequence[Any]) -> Iterator[Stress]:
    if name not in KINDS:
        raise InputError(f"there is no stress {name!r}; {suggest(name, KINDS)}")
    kind = KINDS[name]
    if sizes and not kind.sizes:
        raise InputError(f"the stress {name!r} takes no size")
    for size in sizes or kind.sizes or (0,):
        if isinstance(size, bool) or not isinstance(size, int | float) or not math.isfinite(size):
            raise InputError(
                f"the stress {name!r} has the size {size!r}; "
                f"give a number, as in {name}={kind.sizes[0]:g}"
            )
        full_name = f"{name}={size:.10g}" if kind.sizes else name
        try:
            values = kind.values(scenario, size)
        except InputError as error:
            raise InputError(f"under the stress {full_name!r}, {error}") from None
        words = kind.description.format(size)
        yield Stress(full_name, words, (values,), worsens_reports=kind.worsens_reports)


def _has_network(scenario: Scenario) -> bool:
    return scenario.population.contacts not in ("mixed", "town")


def _with_effect(scenario: Scenario, stress: Stress) -> Stressed:
    stressed = put_under(scenario, stress)
    (changed,) = stressed.scenarios
    if changed.fingerprint() == scenario.fingerprint():
        fixed = _has_network(scenario) and "population.agents" in stress.worlds[0]
        why = f", as {KINDS['small'].unfit_for_network}" * fixed
        raise InputError(f"the stress {stress.name!r} would change nothing in this scenario{why}")
    if changed.population.agents > scenario.population.agents:
        raise InputError(f"the stress {stress.name!r} has more people than the scenario")
    return stressed


def named_stresses(scenario: Scenario, named: Mapping[str, Sequence[float]]) -> list[Stressed]:
    """The named stresses at the given sizes, or at their usual ones where none are given."""
    stresses = [s for name, sizes in named.items() for s in _sized(scenario, name, sizes)]
    return [_with_effect(scenario, stress) for stress in stresses]


def usual_stresses(scenario: Scenario, skip: Sequence[str], notes: list[str]) -> list[Stressed]:
    """Every stress that suits the scenario. `notes` says why any other is left out."""
    suitable = []
    for name in (name for name in KINDS if name not in skip):
        if _has_network(scenario) and (why := KINDS[name].unfit_for_network):
            notes.append(f"Left out: the stress {name!r}, as {why}.")
            continue
        for size in KINDS[name].sizes or (None,):
            try:
                suitable += named_stresses(scenario, {name: [] if size is None else [size]})
            except InputError as error:
                notes.append(f"Left out: {error}.")
    return suitable


def grid_stresses(grid: Mapping[str, Sequence[Any]]) -> list[Stress]:
    """A stress for each combination of values."""
    for key, values in grid.items():
        check_key(key)
        if not len(values):
            raise InputError(f"--vary gives no value for {key}; list them as {key}=A,B")
    stresses = []
    for point in itertools.product(*grid.values()) if grid else ():
        world = dict(zip(grid, point, strict=True))
        name = ", ".join(f"{key}={value}" for key, value in world.items())
        stresses.append(Stress(name, name, (world,)))
    return stresses
