"""A scenario as the files that run it again, and the hash that tells two scenarios apart."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import tomli_w

from abm import Network
from experiments.scenario.own_code import OwnCode
from experiments.scenario.own_network import IN_MEMORY, NETWORK_FILE, can_be_saved, network_text
from experiments.scenario.plugins import PluginVersion
from experiments.scenario.policies import PolicySpec
from planner.settings import InputError


class Saveable(Protocol):
    """What saving reads of a `Scenario`, which imports this module."""

    policy: dict[str, PolicySpec]
    plugins: tuple[PluginVersion, ...]

    @property
    def own_code(self) -> OwnCode: ...

    def parameters(self, changes: Mapping[str, Any] | None = None) -> Any: ...

    def known_policies(self) -> dict[str, PolicySpec]: ...

    def unattached(self, names: Iterable[str]) -> tuple[str, ...]: ...

    def policy_specs(self) -> dict[str, PolicySpec]: ...


def network_files(in_memory: Network | None, tables: dict[str, Any]) -> dict[str, str]:
    """The file of a network that was given in Python. `tables` is changed to name it."""
    if not (in_memory and can_be_saved(in_memory)):
        return {}
    if tables["population"]["contacts"] == IN_MEMORY:
        tables["population"]["contacts"] = NETWORK_FILE
    return {NETWORK_FILE: network_text(in_memory)}


def scenario_text(scenario: Saveable, tables: dict[str, Any], first: Sequence[str]) -> str:
    """The scenario's `tables` as TOML, with the keys in `first` at the top."""
    versions = scenario.own_code.versions or scenario.plugins
    tables = tables | _policy_tables(scenario)
    tables["params"] = scenario.parameters().model_dump(exclude_none=True)
    tables["plugins"] = [each.model_dump(exclude_defaults=True) for each in versions]
    if tables["population"]["contacts"] != "town":
        del tables["town"]
    return tomli_w.dumps({name: tables[name] for name in (*first, *tables) if tables.get(name)})


def check_saveable(name: str, spec: PolicySpec, params: Any) -> None:
    """TOML has no None, so a policy cannot unset what the scenario sets."""
    for key, value in spec.planner_params.items():
        if value is None and getattr(params, key.partition(".")[0], None) is not None:
            raise InputError(
                f"policy.{name} sets {key} to None, which a scenario file cannot hold; give it a "
                "value, or leave it out of params and set it in the policies that need it"
            )


def _policy_tables(scenario: Saveable) -> dict[str, Any]:
    """What was given in Python stays out. A plugin's policies get tables, which ask for it."""
    code, known = scenario.own_code, scenario.known_policies()
    listed = [n for n, spec in scenario.policy_specs().items() if not code.is_given(n, spec)]
    named = (*listed, *scenario.unattached(code.offered), *code.trials)
    specs = {n: known[n] for n in named if n in known and known[n].is_own} | scenario.policy
    specs = {name: spec for name, spec in specs.items() if not code.is_given(name, spec)}
    listed = listed or ["none"]
    policy = {n: spec.model_dump(mode="json", exclude_defaults=True) for n, spec in specs.items()}
    params = scenario.parameters().model_dump(exclude_none=True)
    for name, spec in specs.items():
        # A preset implies other values. Left implied, they would clash with the scenario's.
        for table, given in (("params", spec.params), ("believes", spec.planner_params)):
            if getattr(spec, table) and name in listed:
                full = scenario.parameters(given).model_dump(exclude_none=True)
                in_part = {key.partition(".")[0] for key in given if "." in key}
                implied = {k: v for k, v in full.items() if v != params.get(k) and k not in in_part}
                own = policy[name][table] | implied
                policy[name][table] = {k: v for k, v in own.items() if v is not None}
    return {"policies": listed, "policy": policy}


def digest(scenario: Saveable, text: str, network: Network | None) -> str:
    """A hash of the scenario's `text`, and of what that leaves out."""
    hashed = hashlib.sha256(text.encode())
    given = [(n, s) for n, s in scenario.policy_specs().items() if scenario.own_code.is_given(n, s)]
    hashed.update(repr(given).encode() + scenario.own_code.digest())
    if network:
        layers = network.contact_layers
        hashed.update(repr((network.layers, layers.cycle_days)).encode())
        for array in (layers.spans, layers.members, layers.cumulative, layers.days):
            hashed.update(array.tobytes())
    return hashed.hexdigest()
