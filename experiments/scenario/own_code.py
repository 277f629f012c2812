"""The user's own Python policies, which travel beside a scenario and never inside its file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from experiments.scenario.arguments import arguments_of, with_arguments
from experiments.scenario.construction import UNSET
from experiments.scenario.plugins import Plugin, PluginVersion, load_plugin
from experiments.scenario.policies import BUILT_IN, PYTHON, PolicySpec
from planner import InputError, Policy
from planner.control import Named
from planner.settings import suggest

PluginFiles = str | Path | Sequence[str | Path]
Trials = dict[str, dict[str, str | None]]
"""By a policy's name and then its arguments: why its runs do not repeat, or None if they do."""


@dataclass(frozen=True)
class OwnCode:
    given: Mapping[str, Policy] = field(default_factory=dict)
    """From `policies=`. They run whether or not the scenario lists them."""
    plugins: tuple[Plugin, ...] = ()
    trials: Trials = field(default_factory=dict, compare=False)
    """Filled as studies build the policies, and shared by all the variants of a scenario."""

    def with_given(self, policies: Mapping[str, Policy]) -> Self:
        if not isinstance(policies, Mapping):
            raise InputError(
                f"policies is {repr(policies)[:60]}; it must be a dict of names and policies, "
                'as in {"mine": rule}'
            )
        for name, policy in policies.items():
            if not (isinstance(name, str) and name.strip()):
                raise InputError(f"policies has the name {name!r}; a name must be some text")
            if not callable(policy):
                raise InputError(
                    f"policies[{name!r}] is {repr(policy)[:60]}; a policy must be a function of an "
                    "Observation, such as Constant(0.3)"
                )
        kept = {name: dict(found) for name, found in self.trials.items() if name not in policies}
        return replace(self, given={**self.given, **policies}, trials=kept)

    def with_plugins(self, files: PluginFiles) -> Self:
        """These replace any earlier ones."""
        listed: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
        plugins = tuple(map(load_plugin, dict.fromkeys(listed)))
        homes: dict[str, Plugin] = {}
        for plugin in plugins:
            for name in plugin.policies:
                if (home := homes.setdefault(name, plugin)) is not plugin:
                    raise InputError(
                        f"the plugins {home.version.file} and {plugin.version.file} both have a "
                        f"policy {name!r}; rename one"
                    )
        return replace(self, plugins=plugins, trials={})

    @property
    def versions(self) -> tuple[PluginVersion, ...]:
        return tuple(plugin.version for plugin in self.plugins)

    @property
    def offered(self) -> tuple[str, ...]:
        """The plugins' policies, which run if the scenario lists none."""
        return tuple(name for plugin in self.plugins for name in plugin.policies)

    @property
    def callables(self) -> dict[str, Any]:
        """One plugin's helper does not hide another's policy."""
        found = {name: value for each in self.plugins for name, value in each.callables.items()}
        found |= {name: each.callables[name] for each in self.plugins for name in each.policies}
        return found | dict(self.given)

    def complete(self, tables: object) -> None:
        """A `[policy.NAME]` table for the user's code, or of measures, need not say its kind."""
        for name, table in tables.items() if isinstance(tables, dict) else ():
            if not isinstance(table, dict):
                continue
            if name in self.callables or {"name", "arguments"} & set(table):
                table.setdefault("kind", "python")
            elif set(table) == {"measures"}:
                table["kind"] = name if name in BUILT_IN else "none"

    def known(self, tables: Mapping[str, PolicySpec]) -> dict[str, PolicySpec]:
        """Every policy that can be named. One from `policies=` replaces any other of its name."""
        for name, spec in tables.items():
            if name in self.offered and spec.kind != "python":
                raise InputError(
                    f"{name!r} is both a plugin's policy and a table of kind {spec.kind!r}; "
                    "rename one"
                )
        kept = {n: s for n, s in tables.items() if s.kind == "python" or n not in self.given}
        of_plugins = {name: PYTHON for name in self.callables if name not in BUILT_IN}
        return BUILT_IN | of_plugins | dict.fromkeys(self.given, PYTHON) | kept

    def is_given(self, name: str, spec: PolicySpec) -> bool:
        return spec.kind == "python" and (spec.name or name) in self.given

    def _find(self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]) -> Any:
        wanted, found = spec.name or name, self.callables
        if wanted in found:
            return found[wanted]
        files = {Path(version.file).name for version in self.versions}
        if missing := [each for each in recorded if Path(each.file).name not in files]:
            flags = " ".join(f"--plugin {each.file}" for each in missing)
            raise InputError(
                f"the policy {name!r} needs the plugin {' or '.join(map(str, missing))}, and a "
                f"scenario never runs code by itself; add {flags} (in Python, plugin=)"
            )
        hint = suggest(wanted, found) if found else "give it with --plugin FILE.py, or policies="
        raise InputError(f"the policy {name!r} needs the Python code of {wanted!r}; {hint}")

    def policy(self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]) -> Policy:
        return Named(name, with_arguments(self._find(name, spec, recorded), spec.arguments, name))

    def arguments(
        self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]
    ) -> dict[str, Any]:
        values = arguments_of(self._find(name, spec, recorded)) | spec.arguments
        return {key: None if value is UNSET else value for key, value in values.items()}

    @property
    def unrepeatable(self) -> dict[str, str]:
        """The policies whose runs were found not to repeat, each with the reason."""
        return {name: why for name, found in self.trials.items() for why in found.values() if why}

    @property
    def warnings(self) -> list[str]:
        return [
            f"Do not trust the figures for {n!r}: {why}." for n, why in self.unrepeatable.items()
        ]

    def notes(
        self,
        recorded: Sequence[PluginVersion],
        known: Mapping[str, PolicySpec],
        listed: Collection[str],
    ) -> list[str]:
        """`recorded` are the versions that the scenario names, and `listed` its policies."""
        run = [known[name].name or name for name in self.trials if name in known]
        notes = []
        if self.given:
            notes.append(f"scenario.toml cannot hold the Python policies: {', '.join(self.given)}.")
        for plugin in self.plugins:
            version = plugin.version
            if used := [name for name in plugin.callables if name in run]:
                parts = ", ".join(name for name in plugin.parts if name not in run)
                left = f" Taken for its helpers, and run only if listed: {parts}." if parts else ""
                notes.append(f"From the plugin {version}: {', '.join(used)}.{left}")
            elif plugin.policies:
                unlisted = ", ".join(name for name in plugin.policies if name not in listed)
                hint = f" The scenario's `policies` leaves out {unlisted}." if unlisted else ""
                notes.append(f"No policy of the plugin {version} was run.{hint}")
            else:
                notes.append(
                    f"No policy was found in the plugin {version}; list yours in its __all__."
                )
            notes += _other_version(version, recorded)
        return notes


def _other_version(version: PluginVersion, recorded: Sequence[PluginVersion]) -> list[str]:
    same_file = [each for each in recorded if each.sha256 == version.sha256]
    if not recorded or any(each.imports == version.imports for each in same_file):
        return []
    if same_file:
        changed = {name for name, _ in same_file[0].imports.items() ^ version.imports.items()}
        what = f"another version of {', '.join(sorted(changed))}, which {version.file} imports"
    else:
        what = f"another version of its code: {' and '.join(map(str, recorded))}, not {version}"
    return [f"The scenario was saved with {what}. The numbers may differ."]
