"""The scenario keys to search, each with a checked range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from experiments.execution.arms import make_arm
from experiments.scenario.keys import parameter_in, value_at
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario, refuse_outbreak_keys
from experiments.studies.policy_choice import first_policy, policy_in_force
from experiments.studies.tune.goal import is_finite_number
from planner.control import raised_by_policy
from planner.measures.settings import Measure
from planner.settings import InputError, suggest

Bounds = Mapping[str, tuple[float, float]]
"""Dotted scenario keys, each with its lowest and highest value."""

NOT_CHOICES = {
    "costs": "it is a price, which changes the score and not the epidemic",
    "cost_per_person_day": "it is a price, which changes the score and not the epidemic",
    "rank_by": "it changes the score and not the epidemic",
    "simulation": "it sets how a policy is measured",
}
FEWEST_STEPS = 100
"""A range is searched in round steps, so that the chosen value is short."""


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    whole: bool = False

    def at(self, share: float) -> float:
        """The round value that lies this share of the way from `low` to `high`."""
        width = self.high - self.low
        value = self.low + float(share) * width
        if self.whole:
            return round(value)
        if share in (0, 1):
            return self.high if share else self.low
        digits = -math.floor(math.log10(width / FEWEST_STEPS))
        return min(max(round(value, digits), self.low), self.high)

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


def with_one_policy(scenario: Scenario, bounds: Bounds, asked: str | None) -> Scenario:
    """The scenario with only the policy that is asked for, that the keys name, or its usual one."""
    paths = (str(key).split(".") for key in bounds)
    names = list(dict.fromkeys(path[1] for path in paths if path[0] == "policy" and path[1:]))
    if len(names) > 1:
        raise InputError(
            f"the search names the policies {names[0]!r} and {names[1]!r}; only one can run"
        )
    if not names:
        return scenario.with_values({"policies": [policy_in_force(scenario, asked)]})
    if asked not in (None, *names):
        raise InputError(f"the policy is {asked!r}, but the search names {names[0]!r}; keep one")
    known = scenario.known_policies()
    if (name := names[0]) not in known:
        raise InputError(f"the search names an unknown policy {name!r}; {suggest(name, known)}")
    return scenario.with_values({"policies": names, f"policy.{name}.kind": known[name].kind})


def only_policy(scenario: Scenario) -> PolicySpec:
    return standing_alone(*first_policy(scenario))


def standing_alone(name: str, spec: PolicySpec) -> PolicySpec:
    """A table that still finds the user's code when it is saved under another name."""
    return spec.replace(name=spec.name or name) if spec.kind == "python" else spec


def refusal(scenario: Scenario, values: Mapping[str, float]) -> str:
    """Why these values cannot run together. It is empty if they can."""
    try:
        changed = scenario.with_values(values)
        spec = only_policy(changed)
        changed.with_values({f"params.{name}": v for name, v in spec.params.items()}).world()
        if spec.is_own:
            # Only its orders show whether an argument asks for more than the model allows.
            make_arm(*first_policy(changed), changed).mean_field()
    except InputError as error:
        if raised_by_policy(error):
            raise
        return str(error)
    deepest = changed.problem.max_lockdown(changed.parameters(spec.params))
    if isinstance(spec.level, float) and spec.level > deepest:
        return f"this model allows no lockdown deeper than {deepest:g}"
    return ""


def make_ranges(bounds: Bounds) -> list[Range]:
    refuse_outbreak_keys(map(str, bounds))
    return [_range(key, ends) for key, ends in bounds.items()]


def check_ranges(scenario: Scenario, given: list[Range]) -> tuple[list[Range], list[str]]:
    """The ranges, and a note on each that another setting cuts short."""
    ranges, notes = [], []
    for each in given:
        others = [other for other in given if other is not each]
        usable, why = _usable_part(scenario, each, others)
        ranges.append(usable)
        if why:
            notes.append(
                f"{each.key} was searched only from {usable.low:g} to {usable.high:g}. "
                f"Beyond that, {why}."
            )
    return ranges, notes


def _range(key: str, ends: Any) -> Range:
    parts = str(key).split(".")
    if why := NOT_CHOICES.get(parts[-1] if "measures" in parts else parts[0]):
        raise InputError(f"cannot search {key}: {why}; compare its values with sweep")
    try:
        low, high = ends
    except (TypeError, ValueError):
        low = high = None
    if not (is_finite_number(low) and is_finite_number(high) and math.isfinite(high - low)):
        raise InputError(f"the range of {key} is {ends!r}; it must be two finite numbers")
    if low >= high:
        raise InputError(
            f"the range of {key} is {low:g} to {high:g}; its low end must be below its high end"
        )
    return Range(str(key), float(low), float(high))


def _usable_part(scenario: Scenario, span: Range, others: list[Range]) -> tuple[Range, str]:
    """An end that the key itself cannot take is refused. One that clashes with another moves in."""
    key = span.key
    settings = [{}, {o.key: o.low for o in others}, {o.key: o.high for o in others}]

    def usable(value: float) -> dict[str, float] | None:
        tried = (rest | {key: value} for rest in settings)
        return next((values for values in tried if not refusal(scenario, values)), None)

    low, high = usable(span.low), usable(span.high)
    why = "" if low and high else refusal(scenario, {key: span.high if low else span.low})
    valid = low or high
    table, _, name = key.rpartition(".")
    if valid is None or why.startswith((f"{key} is ", f"{table}: {name} is ")):
        raise InputError(f"cannot search {key} from {span.low:g} to {span.high:g}: {why}")
    kind = type(_value_of(scenario.with_values(valid), key))
    if kind not in (int, float):
        raise InputError(f"cannot search {key}, which is not a number; compare values with sweep")
    span = replace(span, whole=kind is int)
    if not why:
        return span, ""
    inside, outside = (0.0, 1.0) if low else (1.0, 0.0)
    while abs(inside - outside) > 0.05 / FEWEST_STEPS:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if usable(span.at(middle)) else (inside, middle)
    edge = span.at(inside)
    if edge == valid[key]:
        raise InputError(f"cannot search {key} from {span.low:g} to {span.high:g}: {why}")
    return replace(span, high=edge) if low else replace(span, low=edge), why


def _value_of(scenario: Scenario, key: str) -> Any:
    """As the key's own type holds it. Tables of parameters keep what they were given."""
    if name := parameter_in(key):
        spec = only_policy(scenario)
        if name in spec.believed_reports:
            return getattr(scenario.surveillance.replace(**spec.believed_reports), name)
        params = scenario.parameters(spec.planner_params)
        system = scenario.problem.system(params)
        return value_at(params, name, system.layout.groups if system else ())
    held: Any = scenario
    for part in key.split("."):
        if isinstance(held, tuple):
            held = held[int(part)]
        elif isinstance(held, Measure) and part in held.programme:
            held = getattr(scenario.under([held]), part)
        else:
            held = held[part] if isinstance(held, dict) else getattr(held, part)
    return held
