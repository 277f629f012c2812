"""Searching the arguments of a user's policy: their short names, and which are whole numbers."""

import inspect
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from abm import Simulation
from experiments.analysis.formatting import listed
from experiments.execution.arms import make_arm
from experiments.scenario.objects.arguments import WRAPPERS, owners_of
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import first_policy, users_policies
from experiments.studies.tune.goal import is_finite_number
from experiments.studies.tune.ranges import Bounds, Range
from planner.control import raised_by_policy
from planner.settings import InputError, suggest


def with_full_keys(scenario: Scenario, bounds: Bounds, policy: str | None) -> Bounds:
    """`NAME.X` and a bare `X` stand for `policy.NAME.arguments.X`."""
    names = users_policies(scenario) if policy is None else [policy]
    full: dict[str, tuple[float, float]] = {}
    for given, ends in bounds.items():
        if (key := _full_key(scenario, str(given), names)) in full:
            raise InputError(f"the search names {key} twice")
        full[key] = ends
    return full


def _full_key(scenario: Scenario, key: str, names: Iterable[str]) -> str:
    known = scenario.known_policies()
    own = [name for name in known if known[name].is_own]
    match key.split("."):
        case [bare] if arguments := {n: scenario.own_arguments(n) for n in names if n in own}:
            owners = [name for name in arguments if bare in arguments[name]]
            if len(owners) > 1:
                raise InputError(
                    f"{bare} is an argument of {listed([repr(name) for name in owners])}; say "
                    f"which to search, as {owners[0]}.{bare}"
                )
            if not owners:
                every = [each for values in arguments.values() for each in values]
                hint = suggest(bare, every) if every else "write a key, as tracing.coverage"
                raise InputError(f"no policy of yours has an argument {bare!r}; {hint}")
            return f"policy.{owners[0]}.arguments.{bare}"
        case [name, rest] if name in known and name not in Scenario.model_fields:
            of_table = known[name].kind != "python" and rest in PolicySpec.model_fields
            is_argument = name in own and (not of_table or rest in scenario.own_arguments(name))
            return f"policy.{name}.{'arguments.' * is_argument}{rest}"
        case ["policy", name, rest] if name in own and rest in scenario.own_arguments(name):
            return f"policy.{name}.arguments.{rest}"
    return key


def argument_of(key: str) -> str | None:
    match key.split("."):
        case ["policy", _, "arguments", argument]:
            return argument
        case ["policy", _, "arguments", part, argument]:
            return f"{part}.{argument}"
    return None


def fit_to_arguments(
    scenario: Scenario, ranges: list[Range]
) -> tuple[Scenario, list[Range], list[str]]:
    """The scenario with a value for each argument, the ranges in their types, and notes on both."""
    name, spec = first_policy(scenario)
    searched = {span.key: argument for span in ranges if (argument := argument_of(span.key))}
    if not (spec.is_own and searched):
        return scenario, ranges, []
    present = {key: scenario.own_arguments(name).get(each) for key, each in searched.items()}
    for key, value in present.items():
        if not (value is None or is_finite_number(value) or value in (math.inf, -math.inf)):
            raise InputError(
                f"cannot search {key}, which is {value!r} and not a number; compare values with "
                "sweep"
            )
    unset = [key for key in present if present[key] is None and not _runs(scenario)]
    middles = {span.key: _plain(span.at(0.5)) for span in ranges if span.key in unset}
    trial = scenario.with_values(middles)
    ranges = [
        _in_whole_numbers(span)
        if span.key in searched and _is_whole(trial, span, present[span.key])
        else span
        for span in ranges
    ]
    middles = {span.key: span.at(0.5) for span in ranges if span.key in unset}
    notes = [f"{key} has no value, so the reference has {v:g}." for key, v in middles.items()]
    if whole := [span.key for span in ranges if span.whole]:
        notes.append(f"Only whole numbers were tried for {listed(whole)}, as the policy needs.")
    return scenario.with_values(middles), ranges, notes


def _plain(value: float) -> float:
    """As a user would type it. Above 1 a whole number is near enough, and suits more policies."""
    return round(value) if abs(value) > 1 else value


def _runs(scenario: Scenario) -> bool:
    """Whether the policy can be made, and gets through the mean field, or a run if it needs one."""
    try:
        arm = make_arm(*first_policy(scenario), scenario)
        arm.mean_field()
        if arm.carried.interventions:
            Simulation(arm.scenario.world(), arm.policy).run()
    except Exception as error:
        if not (isinstance(error, InputError) or raised_by_policy(error)):
            raise
        return False
    return True


def _is_whole(scenario: Scenario, span: Range, present: object) -> bool:
    """An annotation decides. A default of 40 says little, unless a fraction breaks the policy."""
    name, spec = first_policy(scenario)
    parts = scenario.own_code.parts(name, spec, scenario.plugins)
    searched = argument_of(span.key) or ""
    part, argument = owners_of(parts).get(searched, (next(iter(parts)), searched))
    types = set(re.findall(r"\w+", _annotation(parts[part], argument)))
    if types & {"int", "float"}:
        return "float" not in types
    if isinstance(present, float):
        return False
    whole = min(round((span.low + span.high) / 2), math.floor(span.high))
    fraction = whole + 0.5 if whole + 0.5 <= span.high else max(whole - 0.5, span.low)
    with_fraction, with_whole = (scenario.with_values({span.key: v}) for v in (fraction, whole))
    return not _runs(with_fraction) and _runs(with_whole)


def _annotation(policy: Any, argument: str) -> str:
    """As text, since it may be written as text. It is empty if there is none."""
    while isinstance(policy, WRAPPERS | partial):
        policy = policy.func if isinstance(policy, partial) else policy.policy
    homes = [policy]
    if not inspect.isroutine(policy):
        kind = policy if isinstance(policy, type) else type(policy)
        homes = [home for base in kind.__mro__ for home in (vars(base).get("__init__"), base)]
    found = (inspect.get_annotations(home) for home in homes if callable(home))
    return next((str(each[argument]) for each in found if argument in each), "")


def _in_whole_numbers(span: Range) -> Range:
    low, high = math.ceil(span.low), math.floor(span.high)
    if low >= high:
        raise InputError(
            f"{span.key} takes whole numbers, and {span.low:g} to {span.high:g} holds fewer than "
            "two; widen the range, or annotate the argument as a float"
        )
    return replace(span, low=low, high=high, whole=True)
