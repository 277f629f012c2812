"""The two scenarios that a fit writes, and how `--set` bears on them and on the fit."""

from collections.abc import Mapping
from copy import deepcopy
from datetime import date
from math import ceil
from typing import Any

from calibration import FitSettings
from calibration.fit.keys import POLICY, Scene
from experiments.analysis.formatting import listed
from experiments.scenario.keys import flattened, set_key
from experiments.scenario.loading import load_scenario
from experiments.scenario.schema import Scenario
from planner.durations import distribution
from planner.settings import InputError

USUAL_AGENTS, MOST_AGENTS = 100_000, 1_000_000
SAFE_FIRST_CASES = 20
"""So many that an outbreak seldom dies out by chance."""
HONOURED = {
    "disease.latent_days": "latent_days",
    "disease.infectious_days": "infectious_days",
    "params.infectious_days": "infectious_days",
    "params.fatality": "fatality",
    "params.fatality_slope": "fatality_slope",
}
"""Keys that the fit takes as its settings. Of two for one setting, the first holds."""
OF_DEATHS = ("params.fatality", "params.fatality_slope")
IN_POLICY = f"policy.{POLICY}."
OF_DAY_ZERO = ("start_date", "params.initial_", "disease.initial_")
"""These edit the history alone, as do changes to the fit's policy."""
DYNAMICS = (
    "model",
    "params.transmission_per_day",
    "disease.",
    "population.contacts",
    "population.layer_weights",
    "population.transmission_per_contact_day",
    "testing.",
    "tracing",
)
OF_LOCKDOWNS = ("params.effectiveness", "population.compliance", "population.assignment")
"""Part of the dynamics, if a lockdown is fitted."""

Values = dict[str, Any]


def dotted(values: Mapping[str, Any] | None) -> Values:
    """A table that is given whole changes only the keys in it, and leaves the fit's others."""
    found: Values = {}
    for key, value in (values or {}).items():
        is_fitted = key in ("params", "disease", "population", "simulation")
        found |= flattened({key: value}) if is_fitted else {key: value}
    return found


def has_own_policy(values: Values) -> bool:
    """Whether they define a policy with the name of the fit's, and do not just edit that."""
    whole = values.get(f"policy.{POLICY}") or POLICY in (values.get("policy") or ())
    return bool(whole or values.get(f"{IN_POLICY}kind"))


def _of_history(values: Values) -> tuple[str, ...]:
    return OF_DAY_ZERO if has_own_policy(values) else (*OF_DAY_ZERO, IN_POLICY)


def honouring(settings: FitSettings, values: Values) -> tuple[FitSettings, list[str]]:
    """The settings with what `values` say of the disease, and warnings of what they cannot."""
    blank = {
        "model": "lockdown",
        "start_date": date(2000, 1, 1),
        "policy": {POLICY: {"kind": "none"}},
    }
    is_own = has_own_policy(values)
    checked = {k: v for k, v in values.items() if is_own or not k.startswith(IN_POLICY)}
    scenario = load_scenario(blank, checked)  # A mistake should not wait for the fit.
    given, usual = _spelled_out(scenario), _spelled_out(load_scenario(blank))
    ignored, by_mean = [], []
    for key, name in HONOURED.items():
        if values.get(key) is None or key not in given:
            continue
        mean = distribution(_hashable(given[key])).mean if "days" in name else given[key]
        is_told = name in settings.model_fields_set
        if name in settings.estimate or (is_told and mean != getattr(settings, name)):
            ignored.append(key)
            continue
        try:
            settings = settings.replace(**{name: mean})
        except InputError:  # A scenario allows more than a fit does.
            ignored.append(key)
            continue
        by_mean += [] if isinstance(given[key], int | float) else [key]
    dynamics = DYNAMICS + _of_history(values) + (OF_LOCKDOWNS if settings.lockdown_start else ())
    for key in values:
        is_fitted = key.startswith((*OF_DAY_ZERO, IN_POLICY, "params."))
        differs = is_fitted or key not in given or given[key] != usual.get(key)
        if key.startswith(dynamics) and key not in HONOURED and differs:
            ignored.append(key)
    warnings = [
        f"The fit takes only the mean of {key}, as if it were exponential." for key in by_mean
    ]
    if ignored:
        warnings.append(
            f"The fit ignores {listed(ignored)}, as set in the scenario, whose epidemic may "
            "therefore differ from the one fitted."
        )
    return settings, warnings


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _spelled_out(scenario: Scenario) -> Values:
    tables = scenario.model_dump(mode="json", exclude_none=True)
    return dict(flattened(tables | {"params": scenario.parameters().model_dump()}))


def for_today(values: Values, settings: FitSettings) -> Values:
    """With a latent period, the model's own infectious period and slope are not the fitted ones."""
    taken = {f"params.{n}": getattr(settings, n) for n in ("infectious_days", "fatality_slope")}
    return {
        key: value
        for key, value in values.items()
        if not (
            key.startswith(_of_history(values))
            or (settings.latent_days and taken.get(key, ()) == value)
        )
    }


def scenario_of(
    scene: Scene, title: str, people: float, values: Values, *, replays: bool
) -> Scenario:
    """Every table of a written scenario is built here, and `values` then edit them."""
    needed = SAFE_FIRST_CASES / max(scene.params["initial_infected"], 1 / people)
    enough = ceil(needed / USUAL_AGENTS) * USUAL_AGENTS
    tables: dict[str, Any] = {
        "title": title,
        "model": "lockdown",
        "start_date": scene.start_date,
        "policies": ["none", "optimal"],
        "policy": {POLICY: deepcopy(scene.policy) or {"kind": "none"}},
        "disease": {"match_growth": True},
        "population": {"agents": int(min(people, enough, MOST_AGENTS))},
        # Orders are daily anyway, and a step that is set makes tests and tracers wait for it.
        "simulation": {"step_days": scene.step_days} if scene.step_days < 1 else {},
    }
    if has_own_policy(values):
        tables["policy"] = {}
    if scene.policy and replays:
        # Changes that come free of cost make no fair rival for the planner.
        rivals = ["none"] if "measures" in scene.policy else tables["policies"]
        tables["policies"] = [*rivals, POLICY]
    for key, value in scene.keys.items():
        set_key(tables, key, value)
    own = [key.split(".")[1] for key in values if key.startswith("policy.")]
    own += list(values.get("policy") or ())
    tables["policies"] = list(dict.fromkeys(tables["policies"] + own))
    if "policy" in values:
        values = values | {"policy": tables["policy"] | (values["policy"] or {})}
    scenario = load_scenario(tables, values)
    if scene.policy and is_too_deep(scenario) and POLICY not in own:
        tables["policies"] = list(dict.fromkeys(["none", "optimal", *own]))
        return load_scenario(tables, values)
    return scenario


def is_too_deep(scenario: Scenario) -> bool:
    """Whether the fit's policy orders a lockdown that the scenario does not allow."""
    spec = scenario.known_policies().get(POLICY)
    if not (spec and spec.levels):
        return False
    deepest = scenario.problem.max_lockdown(scenario.parameters(spec.params))
    return any(isinstance(level, float) and level > deepest for level in spec.levels)


def policy_warnings(history: Scene, scenarios: dict[str, Scenario], values: Values) -> list[str]:
    """Why the fitted history cannot be replayed, if there is one. `scenarios` are by file name."""
    if history.policy and has_own_policy(values):
        return [f"Your policy '{POLICY}' takes the place of the one that replays the fit."]
    if history.policy and (files := [name for name, s in scenarios.items() if is_too_deep(s)]):
        return [
            f"The policy '{POLICY}' locks down more than params.max_lockdown allows, so it cannot "
            f"be run in {listed(files)}."
        ]
    return []
