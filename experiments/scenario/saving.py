"""A scenario as the files that run it again, and the hash that tells two scenarios apart."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import tomli_w

from abm import Network
from experiments.scenario.own_code import OwnCode
from experiments.scenario.own_network import IN_MEMORY, NETWORK_FILE, can_be_saved, network_text
from experiments.scenario.plugins import PluginVersion
from experiments.scenario.policies import PYTHON, PolicySpec


class Saveable(Protocol):
    """What saving reads of a `Scenario`, which imports this module."""

    policy: dict[str, PolicySpec]
    plugins: tuple[PluginVersion, ...]

    @property
    def own_code(self) -> OwnCode: ...

    def parameters(self, changes: Mapping[str, Any] | None = None) -> Any: ...

    def known_policies(self) -> dict[str, PolicySpec]: ...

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


def _policy_tables(scenario: Saveable) -> dict[str, Any]:
    """What `policies=` gave stays out. A plugin's policies get tables, which ask for it."""
    code, known = scenario.own_code, scenario.known_policies()
    listed = [n for n, spec in scenario.policy_specs().items() if not code.is_given(n, spec)]
    own = [n for n in (*listed, *code.offered, *code.trials) if known.get(n) == PYTHON]
    specs = dict.fromkeys(own, PYTHON) | scenario.policy
    specs = {name: spec for name, spec in specs.items() if not code.is_given(name, spec)}
    listed = listed or ["none"]
    policy = {n: spec.model_dump(mode="json", exclude_defaults=True) for n, spec in specs.items()}
    params = scenario.parameters().model_dump(exclude_none=True)
    for name, spec in specs.items():
        # A preset implies other values. Left implied, they would clash with the scenario's.
        for table, given in (("params", spec.params), ("believes", spec.planner_params)):
            if getattr(spec, table) and name in listed:
                full = scenario.parameters(given).model_dump(exclude_none=True)
                policy[name][table] |= {k: v for k, v in full.items() if v != params.get(k)}
    return {"policies": listed, "policy": policy}


def digest(scenario: Saveable, text: str, network: Network | None) -> str:
    """A hash of the scenario's `text`, and of what that leaves out."""
    hashed = hashlib.sha256(text.encode())
    given = [(n, s) for n, s in scenario.policy_specs().items() if scenario.own_code.is_given(n, s)]
    hashed.update(repr(given).encode())
    if network:
        layers = network.contact_layers
        hashed.update(repr((network.layers, layers.cycle_days)).encode())
        for array in (layers.spans, layers.members, layers.cumulative, layers.days):
            hashed.update(array.tobytes())
    return hashed.hexdigest()
