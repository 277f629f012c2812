"""Finding the keys that can have no effect, and saying so."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from abm.needs import Situation, Use
from planner.needs import Need, Needs, keys_set

ANY_ORDERS = Use()
CLOCK_TABLES = ("disease", "testing", "tracing")
"""Merely to set one of their keys can take people out of a model's weeks."""


class Idle(NamedTuple):
    key: str
    lacks: Needs
    """One need, or several if each situation lacks another."""
    ends_weeks: bool
    """Whether it does change the run after all, by the clock alone."""


def find_idle(
    keys: Mapping[str, Needs], situations: Iterable[tuple[Situation, Iterable[str]]]
) -> list[Idle]:
    """The keys whose needs are met in no situation. Each situation comes with the keys that it has.

    No situation is drawn once every key is known to have an effect, which is the usual case.
    """
    lacks: dict[str, dict[Need, None]] = {key: {} for key in keys}
    ends_weeks: set[str] = set()
    for here, own in situations if lacks else ():
        unmet = {
            key: next((need for need in keys[key] if not need.met(here)), None)
            for key in own
            if key in lacks
        }
        for key, need in unmet.items():
            if need:
                lacks[key][need] = None
            else:
                del lacks[key]
        if not lacks:
            break
        ends_weeks |= _ending_weeks(here, [key for key, need in unmet.items() if need])
    return [Idle(key, tuple(unmet), key in ends_weeks) for key, unmet in lacks.items() if unmet]


def _ending_weeks(here: Situation, idle: list[str]) -> set[str]:
    """Those of the idle keys that would each end the weeks, where nothing else does."""
    if here.world.weekly or not here.world.model.period_days:
        return set()
    keys = [key for key in idle if key.split(".")[0] in CLOCK_TABLES]
    if not here.weekly_without(keys):
        return set()
    return {key for key in keys if not here.weekly_without([k for k in keys if k != key])}


def sentences(idle: Iterable[Idle]) -> list[str]:
    """One for each cause."""
    groups: dict[tuple[str, str], list[str]] = {}
    for key, lacks, ends_weeks in idle:
        why = "; or else ".join(dict.fromkeys(need.why for need in lacks))
        sentence = lacks[0].sentence
        if ends_weeks:
            sentence = "{keys} {has} no effect here but to end the model's weekly steps, as {why}."
        groups.setdefault((sentence, why), []).append(key)
    return [
        sentence.format(
            keys=f"{', '.join(others)} and {last}" if others else last,
            has="have" if others else "has",
            why=why,
        )
        for (sentence, why), (*others, last) in groups.items()
    ]


def idle_in(world: Any, use: Use = ANY_ORDERS) -> list[Idle]:
    """The keys of a `World` that have no effect in any programme of this `use`."""
    keys = dict(keys_set(world.conditions)) | dict(keys_set(world.params, "params."))
    programmes = Situation(world, use).programmes()
    return find_idle({k: v for k, v in keys.items() if v}, ((here, keys) for here in programmes))


def closure_notes(world: Any) -> list[str]:
    """A weight of 0 is the obvious way to close a setting, and the wrong one."""
    here = Situation(world)
    layers = [name for name, weight in here.population.layer_weights.items() if weight == 0]
    homes = dict(zip(world.contacts.layer_names, world.contacts.layers.is_household, strict=False))
    scaled = "transmission in the other layers is scaled back up to R0, " * here.scaled_to_r0
    return [
        f"population.layer_weights.{name} = 0 is not a closure: {scaled}tracers still find those "
        "contacts, and it costs nothing. For that, give a policy measures = "
        + (
            f'[{{ transmission = 0, layers = ["{name}"] }}], as homes cannot close.'
            if homes.get(name)
            else f'[{{ close = "{name}" }}].'
        )
        for name in layers
    ]


def warn_of_idle(world: Any, use: Use = ANY_ORDERS) -> None:
    """At the caller's own line, so that Python shows each warning once for each place."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "abm":
        frame, level = frame.f_back, level + 1
    for sentence in sentences(idle_in(world, use)) + closure_notes(world):
        warnings.warn(sentence, stacklevel=level)
