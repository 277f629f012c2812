"""What the dashboard lets a user set, as data, and the scenario that the settings stand for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from experiments.scenario.keys import value_at
from experiments.scenario.own_code import OwnCode
from experiments.scenario.schema import Scenario
from planner.declared.declaration import Declaration
from planner.registry import MODELS
from planner.settings import InputError


@dataclass(frozen=True)
class Control:
    """One dotted scenario key. Numbers make a slider, words a menu, and no options a switch."""

    key: str
    label: str
    options: tuple[Any, ...] = ()
    default: Any = None


def _steps(first: float, last: float, step: float) -> tuple[float, ...]:
    return tuple(round(first + k * step, 9) for k in range(round((last - first) / step) + 1))


SHARES = _steps(0, 1, 0.05)
FIRST_CASES = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05)
SIZES = (200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000)

PARAMETERS: dict[str, dict[str, tuple[str, tuple[float, ...]]]] = {
    "lockdown": {
        "transmission_per_day": ("Transmission per day", _steps(0.06, 0.4, 0.01)),
        "effectiveness": ("Lockdown effectiveness", SHARES),
        "value_of_life": ("Value of a life, in years of output", _steps(0, 80, 5)),
        "fatality": ("Fatality", _steps(0, 0.03, 0.001)),
        "antibody_test": ("Antibody test", ()),
    },
    "testing": {
        "regime": ("Regime", ()),
        "work_transmission_per_week": ("Transmission at work per week", _steps(0.5, 3, 0.1)),
        "signal_if_infected": ("Weekly signal if infected", _steps(0, 1, 0.02)),
        "signal_if_susceptible": ("Weekly signal if not", (0, 0.001, 0.003, 0.007, 0.02, 0.05)),
        "fatality": ("Fatality", _steps(0, 0.03, 0.001)),
    },
    "vaccine": {
        "r0": ("R0", _steps(1, 5, 0.1)),
        "vaccine_week": ("Week in which the vaccine comes", _steps(0, 120, 5)),
        "vaccination_per_week": ("Vaccination rate per week", _steps(0, 0.2, 0.01)),
        "death_cost": ("Cost of a death, in utils", _steps(0, 10_000, 500)),
    },
    "timing": {
        "regime": ("Regime", ()),
        "r0": ("R0", _steps(1, 5, 0.1)),
        "effectiveness": ("Lockdown effectiveness", _steps(0, 0.9, 0.02)),
        "fatality": ("Fatality", _steps(0, 0.03, 0.001)),
        "initial_infected": ("Infected on day 0", FIRST_CASES),
    },
    "groups": {
        "transmission_per_day": ("Transmission per day", _steps(0.06, 0.4, 0.01)),
        "effectiveness": ("Lockdown effectiveness", SHARES),
        "value_of_life": ("Value of a life, in years of output", _steps(0, 80, 5)),
        "fatality": ("Fatality", (*_steps(0, 0.01, 0.001), *_steps(0.02, 0.15, 0.01))),
        "doses_per_day": ("Doses a day, for each person", _steps(0, 0.01, 0.001)),
    },
}
"""A label and a slider's stops for each model's main parameters. Its schema gives the rest."""

DECLARED_PARAMETERS = {
    "r0": ("R0", _steps(1, 5, 0.1)),
    "transmission_per_day": ("Transmission per day", ()),
    "effectiveness": ("Lockdown effectiveness", SHARES),
    "value_of_life": ("Value of a life, in years of output", _steps(0, 80, 5)),
    "max_hospital_load": ("Cap on the hospital load", ()),
    "max_deaths": ("Cap on deaths", ()),
    "immunity_days": ("Days of immunity", ()),
    "doses_per_day": ("Doses a day, for each person", _steps(0, 0.01, 0.001)),
}
"""For those that a declaration sets. Without stops, a slider goes by `FACTORS` of the value."""
FACTORS = (0.25, 0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2, 3, 4)
MOST_BY_GROUP = 4
"""A parameter that is listed for more groups than this gets no sliders."""

SYMPTOMS = Control("disease.presymptomatic_days", "Days to symptoms", _steps(1, 14, 1), 7)
TRACING_TRIGGERS = {"lockdown": (SYMPTOMS,), "timing": (SYMPTOMS,)}
"""These papers diagnose nobody, so tracing needs symptoms to start from."""

POLICY_SETTINGS = {
    "optimal": (),
    "planned": (),
    "none": (),
    "constant": (Control("policy.constant.level", "Lockdown depth", SHARES, 0.3),),
    "threshold": (
        Control("policy.threshold.level", "Lockdown depth", SHARES, 0.5),
        Control("policy.threshold.on", "Starts at infected share", _steps(0, 0.2, 0.005), 0.04),
        Control("policy.threshold.off", "Ends below infected share", _steps(0, 0.2, 0.005), 0.02),
    ),
}

MODEL = Control("model", "Model", MODELS, MODELS[0])
POLICY = Control("policies", "Policy", tuple(POLICY_SETTINGS), "optimal")
TRACING = Control("tracing", "Trace contacts", default=False)
PEOPLE = (
    Control("population.contacts", "Contacts", ("mixed", "town"), "mixed"),
    Control("population.agents", "People", SIZES, 100_000),
    Control("population.assignment", "Who stays home", ("rotating", "persistent"), "rotating"),
    Control("simulation.seed", "Seed", tuple(range(1, 21)), 1),
)
TRACERS = (
    Control("tracing.coverage", "Share of contacts found", SHARES, 0.6),
    Control("tracing.delay_days", "Days to notify them", _steps(0, 10, 1), 2),
    Control("tracing.quarantine_days", "Days of quarantine", _steps(0, 21, 1), 14),
)

Choices = Mapping[str, Any]
"""The values that the user has set, by key. Any other control stands at its default."""


@dataclass(frozen=True)
class Served:
    code: OwnCode
    scenarios: dict[str, Scenario]
    """What each entry of the menu of models starts from."""


def _bundled(code: OwnCode) -> dict[str, Scenario]:
    return {name: Scenario.from_tables({"model": name}, code=code) for name in MODELS}


_served = Served(OwnCode(), _bundled(OwnCode()))
"""Solara imports the page by name, so the server can hand it nothing."""


def offer(code: OwnCode, scenarios: Mapping[str, Scenario] | None = None) -> None:
    """Put the user's scenarios, models and policies on the menus. The page opens with the first."""
    global _served
    for plugin in code.plugins:
        if not (plugin.policies or plugin.models):
            raise InputError(
                f"no policy or model was found in {plugin.version.file}; list your policies in "
                "its __all__"
            )
    models = {name: Scenario.from_tables({"model": name}, code=code) for name in code.models}
    own = dict(scenarios or {})
    others = {name: each for name, each in (models | _bundled(code)).items() if name not in own}
    _served = Served(code, own | others)


def _model_menu() -> Control:
    return replace(MODEL, options=tuple(_served.scenarios), default=next(iter(_served.scenarios)))


def _start(choices: Choices) -> Scenario:
    return _served.scenarios[value_of(_model_menu(), choices)]


def _policy_menu(start: Scenario) -> Control:
    own = _served.code.offered
    listed = start.policies or tuple(start.policy)
    first = own or [name for name in listed if name == POLICY.default] or listed[-1:]
    options = tuple(dict.fromkeys((*own, *POLICY.options, *listed)))
    return replace(POLICY, options=options, default=first[0] if first else POLICY.default)


def _policy_settings(policy: str, start: Scenario) -> tuple[Control, ...]:
    is_own = policy in _served.code.offered or policy in start.policy
    return () if is_own else POLICY_SETTINGS.get(policy, ())


def value_of(control: Control, choices: Choices) -> Any:
    return choices.get(control.key, control.default)


def choose(choices: Choices, control: Control, value: Any) -> Choices:
    """Models share parameter names but not their meaning, so a new model starts from its own."""
    if control.key != MODEL.key:
        return {**choices, control.key: value}
    start = _served.scenarios[value]
    offered = {each.key: each.options for each in (_policy_menu(start), *_people(start))}
    kept = {
        key: held
        for key, held in choices.items()
        if not key.startswith("params.") and held in offered.get(key, [held])
    }
    return kept | {MODEL.key: value}


def _starting_at(control: Control, value: Any) -> Control:
    is_slider = control.options and not isinstance(value, str)
    options = tuple(sorted({*control.options, value})) if is_slider else control.options
    return replace(control, options=options, default=value)


def _main_parameters(start: Scenario) -> dict[str, tuple[str, tuple[float, ...]]]:
    params = start.parameters()
    if not isinstance(params, Declaration):
        return PARAMETERS.get(start.model, {})
    days = {f"stages.{name}.days": (f"Days in '{name}'", ()) for name in params.stages}
    return DECLARED_PARAMETERS | days


def _entries(start: Scenario, key: str, label: str) -> Iterator[tuple[str, str, Any]]:
    """A key, a label and a value for the parameter, or for each of its groups or settings."""
    params = start.parameters()
    value = value_at(params, key)
    if isinstance(value, dict):
        yield from ((f"{key}.{name}", f"{label} ({name})", each) for name, each in value.items())
    elif isinstance(value, tuple):
        names = start.problem.system(params).layout.groups
        for place in range(len(names) if len(names) <= MOST_BY_GROUP else 0):
            yield f"{key}.{place}", f"{label} ({names[place]})", value[place]
    elif value is not None:
        yield key, label, value


def _parameters(start: Scenario) -> list[Control]:
    fields, controls = start.problem.params.model_fields, []
    for name, (whole, stops) in _main_parameters(start).items():
        for key, label, value in _entries(start, name, whole):
            options: tuple[Any, ...] = stops
            if isinstance(value, str):
                options = get_args(fields[name].annotation)
            elif not (stops or isinstance(value, bool)):
                options = tuple(float(f"{factor * value:.3g}") for factor in FACTORS)
            controls.append(_starting_at(Control(f"params.{key}", label, options), value))
    return controls


def _as_set(controls: Sequence[Control], start: Scenario) -> list[Control]:
    """Each starts at the scenario's value, where that is set and the control can show it."""
    shown = []
    for control in controls:
        table, name = control.key.split(".")
        settings = getattr(start, table)
        if settings is None or name not in settings.model_fields_set:
            shown.append(control)
        elif isinstance(value := getattr(settings, name), int | float) or value in control.options:
            shown.append(_starting_at(control, value))
    return shown


def _people(start: Scenario) -> list[Control]:
    """A network has its own people and contacts."""
    return _as_set(PEOPLE[2:] if start.own_network else PEOPLE, start)


def _tracing(choices: Choices, start: Scenario) -> list[Control]:
    switch = replace(TRACING, default=start.tracing is not None)
    if not value_of(switch, choices):
        return [switch]
    if switch.default:
        as_it_is = [replace(each, default=value_at(start, each.key)) for each in TRACERS]
        numbers = (each for each in as_it_is if isinstance(each.default, int | float))
        return [switch, *(_starting_at(each, each.default) for each in numbers)]
    return [switch, *_as_set(TRACING_TRIGGERS.get(start.model, ()), start), *TRACERS]


def groups(choices: Choices) -> dict[str, list[Control]]:
    """The controls that now apply, under their headings."""
    start = _start(choices)
    menu = _policy_menu(start)
    return {
        "Model and policy": [
            _model_menu(),
            menu,
            *_policy_settings(value_of(menu, choices), start),
        ],
        "Parameters": _parameters(start),
        "Population": _people(start),
        "Tracing": _tracing(choices, start),
    }


def scenario_of(choices: Choices) -> Scenario:
    start = _start(choices)
    values = {c.key: value_of(c, choices) for group in groups(choices).values() for c in group}
    del values[MODEL.key]
    if not values.pop(TRACING.key):
        values[TRACING.key] = None
    elif start.problem.period_days and start.tracing is None:
        # Otherwise finding no contacts would also put people back on the model's weekly clock.
        values["simulation.continuous_time"] = True
    policy = values[POLICY.key]
    kind = {f"policy.{policy}.kind": policy} if _policy_settings(policy, start) else {}
    return start.with_values(values | kind | {POLICY.key: [policy]})
