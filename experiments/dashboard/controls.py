"""What the dashboard lets a user set, as data, and the scenario that the settings stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

from experiments.scenario.keys import set_key
from experiments.scenario.own_code import OwnCode
from experiments.scenario.schema import Scenario
from planner.registry import MODELS, get_model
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
}
"""A label and a slider's stops for each model's main parameters. Its schema gives the rest."""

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


_served = OwnCode()
"""Solara imports the page by name, so the server can hand it nothing."""


def offer(code: OwnCode) -> None:
    """Put the plugins' policies on the menu. The page opens with the first."""
    global _served
    for plugin in code.plugins:
        if not plugin.policies:
            raise InputError(
                f"no policy was found in {plugin.version.file}; list yours in its __all__"
            )
    _served = code


def _policy_menu() -> Control:
    own = _served.offered
    options = tuple(dict.fromkeys((*own, *POLICY.options)))
    return replace(POLICY, options=options, default=own[0]) if own else POLICY


def _policy_settings(policy: str) -> tuple[Control, ...]:
    return () if policy in _served.offered else POLICY_SETTINGS[policy]


def value_of(control: Control, choices: Choices) -> Any:
    return choices.get(control.key, control.default)


def choose(choices: Choices, control: Control, value: Any) -> Choices:
    """Models share parameter names but not their meaning, so a new model starts from its paper."""
    kept = {k: v for k, v in choices.items() if not (control is MODEL and k.startswith("params."))}
    return kept | {control.key: value}


def _parameters(model: str) -> list[Control]:
    fields, controls = get_model(model).params.model_fields, []
    for name, (label, stops) in PARAMETERS.get(model, {}).items():
        default = fields[name].default
        options = tuple(sorted({*stops, default})) if stops else get_args(fields[name].annotation)
        controls.append(Control(f"params.{name}", label, options, default))
    return controls


def groups(choices: Choices) -> dict[str, list[Control]]:
    """The controls that now apply, under their headings."""
    model, menu = value_of(MODEL, choices), _policy_menu()
    tracers = (*TRACING_TRIGGERS.get(model, ()), *TRACERS) if value_of(TRACING, choices) else ()
    return {
        "Model and policy": [MODEL, menu, *_policy_settings(value_of(menu, choices))],
        "Parameters": _parameters(model),
        "Population": list(PEOPLE),
        "Tracing": [TRACING, *tracers],
    }


def scenario_of(choices: Choices) -> Scenario:
    shown = [control for group in groups(choices).values() for control in group]
    values = {c.key: value_of(c, choices) for c in shown if c is not TRACING}
    if value_of(TRACING, choices) and get_model(values[MODEL.key]).period_days:
        # Otherwise finding no contacts would also put people back on the model's weekly clock.
        values["simulation.continuous_time"] = True
    policy = values[POLICY.key]
    kind = {f"policy.{policy}.kind": policy} if _policy_settings(policy) else {}
    tables: dict[str, Any] = {}
    for key, value in (values | kind | {POLICY.key: [policy]}).items():
        set_key(tables, key, value)
    return Scenario.from_tables(tables, code=_served)
