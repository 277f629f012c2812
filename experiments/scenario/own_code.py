"""The user's policies and interventions, which travel beside a scenario and not in its file."""

import hashlib
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Self

from experiments.scenario.objects.arguments import (
    arguments_of,
    has_step,
    owners_of,
    shared_out,
    with_arguments,
)
from experiments.scenario.objects.construction import UNSET
from experiments.scenario.plugins import Plugin, PluginVersion, is_only_intervention, load_plugin
from experiments.scenario.policies import BUILT_IN, PYTHON, PolicySpec
from planner import InputError, Policy
from planner.control import Named, NamedIntervention, taken_apart
from planner.copies import pickled
from planner.declared.declaration import Declaration
from planner.measures.attached import Carried, Intervention, carrying, checked, is_intervention
from planner.settings import suggest

PluginFiles = str | Path | Sequence[str | Path]
Interventions = Intervention | Sequence[Intervention] | Mapping[str, Any]
Trials = dict[str, dict[str, str | None]]
"""By name and then by arguments: why its runs do not repeat, or None if they do."""

CARRIED, OF_CODE = {"measures", "interventions"}, {"arguments", "interventions"}


@dataclass(frozen=True)
class OwnCode:
    given: Mapping[str, Policy] = field(default_factory=dict)
    """From `policies=`. They run whether or not the scenario lists them."""
    given_interventions: Mapping[str, Any] = field(default_factory=dict)
    """From a dict in `interventions=`. One that no table names runs as a policy."""
    everywhere: tuple[NamedIntervention, ...] = ()
    """From a list in `interventions=`. They are part of the world."""
    edition: str = field(default="", compare=False)
    """Tells worlds with other such interventions apart, in any process."""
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
            if is_only_intervention(policy):
                raise InputError(
                    f"policies[{name!r}] is an intervention; give it as "
                    f"interventions={{{name!r}: ...}}"
                )
            if not callable(policy):
                raise InputError(
                    f"policies[{name!r}] is {repr(policy)[:60]}; a policy must be a function of an "
                    "Observation, such as Constant(0.3)"
                )
        return replace(self, given={**self.given, **policies})._untried(policies)

    def with_interventions(self, given: Interventions) -> Self:
        """These join any earlier ones."""
        if is_intervention(given) or not isinstance(given, Mapping):
            before = [each.intervention for each in self.everywhere]
            added = [x for x in checked(given) if not any(x is each for each in before)]  # type: ignore[arg-type]
            everywhere = _named_by_class([*before, *added])
            return replace(self, everywhere=everywhere)._untried([x.name for x in everywhere])
        for name, intervention in given.items():
            if not (isinstance(name, str) and name.strip()):
                raise InputError(f"interventions has the name {name!r}; a name must be some text")
            if name in BUILT_IN:
                raise InputError(f"interventions has {name!r}, a built-in policy's name; rename it")
            if not (is_intervention(intervention) or has_step(intervention)):
                raise InputError(
                    f"interventions[{name!r}] is {repr(intervention)[:60]}; an intervention must "
                    "have a method step(people)"
                )
        named = {**self.given_interventions, **given}
        return replace(self, given_interventions=named)._untried(given)

    def _untried(self, names: Collection[str]) -> Self:
        for name in set(self.given) & set(self.given_interventions):
            raise InputError(f"{name!r} is in both policies= and interventions=; rename one")
        kept = {name: dict(found) for name, found in self.trials.items() if name not in names}
        return replace(self, trials=kept)

    def renewed(self) -> Self:
        """The user may have changed an intervention since its world last ran with no policy."""
        return replace(self, edition=uuid.uuid4().hex) if self.everywhere else self

    def of_the_world(self) -> "OwnCode":
        """What stays when the policies are taken away."""
        if not self.everywhere:
            return OwnCode()
        return OwnCode(everywhere=self.everywhere, edition=self.edition, trials=self.trials)

    def digest(self) -> bytes:
        """Of what `interventions=` gave, which no file records."""
        if not (self.everywhere or self.given_interventions):
            return b""
        try:
            return hashlib.sha256(pickled((self.everywhere, self.given_interventions))).digest()
        except Exception:  # It holds a lock, or the like.
            return repr((self.edition, self.given_interventions)).encode()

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
        for one, other in combinations(plugins, 2):
            for name, model in one.models.items():
                if other.models.get(name, model) != model:
                    raise InputError(
                        f"the plugins {one.version.file} and {other.version.file} both have a "
                        f"model {name!r}; rename one"
                    )
        return replace(self, plugins=plugins, trials={})

    @property
    def models(self) -> dict[str, Declaration]:
        return {name: model for plugin in self.plugins for name, model in plugin.models.items()}

    @property
    def versions(self) -> tuple[PluginVersion, ...]:
        return tuple(plugin.version for plugin in self.plugins)

    @property
    def offered(self) -> tuple[str, ...]:
        """The plugins' policies and interventions, which run if the scenario lists none."""
        return tuple(name for plugin in self.plugins for name in plugin.policies)

    @property
    def _named(self) -> dict[str, Any]:
        """One plugin's helper does not hide another's policy."""
        contents = [{**each.callables, **each.interventions} for each in self.plugins]
        found = {name: value for each in contents for name, value in each.items()}
        for plugin, content in zip(self.plugins, contents, strict=True):
            found |= {name: content[name] for name in plugin.policies}
        return found | dict(self.given) | dict(self.given_interventions)

    @property
    def callables(self) -> dict[str, Any]:
        """All that can give a policy's orders."""
        named = (each for each in self._named.items() if each[0] not in self.given_interventions)
        return {name: value for name, value in named if not is_only_intervention(value)}

    @property
    def interventions(self) -> dict[str, Any]:
        """All that a table can name as one."""
        return {
            n: v for n, v in self._named.items() if n in self.given_interventions or has_step(v)
        }

    @property
    def given_names(self) -> tuple[str, ...]:
        return *self.given, *self.given_interventions

    def unattached(self, names: Iterable[str], tables: object) -> tuple[str, ...]:
        """Without the interventions that `tables`, as a file has them, give to other policies."""
        if not isinstance(tables, dict):
            return tuple(names)
        attached = [name for table in tables.values() for name in _interventions_in(table)]
        rules = self.callables
        return tuple(n for n in names if n in tables or n in rules or n not in attached)

    def complete(self, tables: object) -> None:
        """A `[policy.NAME]` table for the user's code, or of measures, need not say its kind."""
        rules = self.callables
        alone = [name for name in self.interventions if name not in {*rules, *BUILT_IN}]
        for name, table in tables.items() if isinstance(tables, dict) else ():
            if not isinstance(table, dict):
                continue
            if isinstance(table.get("interventions"), str):
                table["interventions"] = _interventions_in(table)
            kind, keys = table.get("kind"), set(table) - {"kind"}
            only_carries = keys & CARRIED and keys <= CARRIED | {"arguments"}
            if table.get("name", name) in alone and kind in (None, "none", "python"):
                own, others = table.pop("name", name), _interventions_in(table)
                table.update(kind="none", interventions=[own] * (own not in others) + others)
            elif name in self.given and only_carries and kind == "none":
                table["kind"] = "python"  # It was completed before the policy was given.
            elif name in rules or "name" in keys or keys & OF_CODE == {"arguments"}:
                table.setdefault("kind", "python")
            elif only_carries:
                table.setdefault("kind", name if name in BUILT_IN else "none")

    def known(self, tables: Mapping[str, PolicySpec]) -> dict[str, PolicySpec]:
        """Every policy that can be named. One from `policies=` replaces any other of its name."""
        rules = self.callables
        for name, spec in tables.items():
            if name in rules and name in self.offered and spec.kind != "python":
                raise InputError(
                    f"{name!r} is both a plugin's policy and a table of kind {spec.kind!r}; "
                    "rename one"
                )
            is_intervention = name in (*self.offered, *self.given_names) and name not in rules
            if is_intervention and name not in spec.interventions:
                raise InputError(
                    f"{name!r} is both an intervention and a table of kind {spec.kind!r}; rename "
                    f'one, or add interventions = ["{name}"] to the table'
                )
        kept = {n: s for n, s in tables.items() if s.kind == "python" or n not in self.given}
        own = {
            name: PYTHON if name in rules else _alone(name)
            for name in self._named
            if name not in BUILT_IN
        }
        return BUILT_IN | own | dict.fromkeys(self.given, PYTHON) | kept

    def is_given(self, name: str, spec: PolicySpec) -> bool:
        """Whether it needs code that no plugin holds."""
        return any(each in self.given_names for each in _needs(name, spec))

    def _find(
        self, name: str, wanted: str, is_rule: bool, recorded: Sequence[PluginVersion]
    ) -> Any:
        found = self.callables if is_rule else self.interventions
        if wanted in found:
            return found[wanted]
        if not is_rule and wanted in self.callables:
            raise InputError(
                f"policy.{name}.interventions names {wanted!r}, which has no method step(people)"
            )
        files = {Path(version.file).name for version in self.versions}
        if missing := [each for each in recorded if Path(each.file).name not in files]:
            flags = " ".join(f"--plugin {each.file}" for each in missing)
            raise InputError(
                f"the policy {name!r} needs the plugin {' or '.join(map(str, missing))}, and a "
                f"scenario never runs code by itself; add {flags} (in Python, plugin=)"
            )
        argument = "policies=" if is_rule else f"interventions={{{wanted!r}: ...}}"
        hint = suggest(wanted, found) if found else f"give it with --plugin FILE.py, or {argument}"
        what = "Python code of" if is_rule else "intervention"
        raise InputError(f"the policy {name!r} needs the {what} {wanted!r}; {hint}")

    def parts(
        self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]
    ) -> dict[str, Any]:
        """By name, the code of a policy's rule, if that is the user's, and of its interventions."""
        return {
            wanted: self._find(name, wanted, wanted not in spec.interventions, recorded)
            for wanted in _needs(name, spec)
        }

    def made(
        self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]
    ) -> tuple[Policy | None, tuple[Intervention, ...]]:
        """The same, with the table's arguments."""
        parts = self.parts(name, spec, recorded)
        values = shared_out(parts, spec.arguments, name)
        made = {part: with_arguments(code, values[part], name) for part, code in parts.items()}
        attached = tuple(NamedIntervention(each, made[each]) for each in spec.interventions)
        if spec.kind != "python":
            return None, attached
        rule, (measures, own) = taken_apart(made[spec.name or name])
        return carrying(Named(name, rule), Carried(measures, _named_by_class(own))), attached

    def arguments(
        self, name: str, spec: PolicySpec, recorded: Sequence[PluginVersion]
    ) -> dict[str, Any]:
        parts = self.parts(name, spec, recorded)
        given, owners = shared_out(parts, spec.arguments, name), owners_of(parts)
        held = {part: arguments_of(code) | given[part] for part, code in parts.items()}
        values = spec.arguments | {key: held[part][own] for key, (part, own) in owners.items()}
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
        tried = [name for name in self.trials if name in known]
        run = [each for name in tried for each in _needs(name, known[name])]
        notes = []
        if self.given:
            notes.append(f"scenario.toml cannot hold the Python policies: {', '.join(self.given)}.")
        if names := [*(each.name for each in self.everywhere), *self.given_interventions]:
            notes.append(
                f"scenario.toml cannot hold the interventions: {', '.join(names)}. A rerun needs "
                "interventions= again."
            )
        carried = [each for name in listed for each in known[name].interventions]
        notes += [
            f"The intervention {name!r} was not run, as `policies` leaves out those that name it."
            for name in self.given_interventions
            if name not in (*carried, *run)
        ]
        for plugin in self.plugins:
            version = plugin.version
            if used := [
                name for name in {**plugin.callables, **plugin.interventions} if name in run
            ]:
                parts = ", ".join(name for name in plugin.parts if name not in run)
                left = f" Taken for its helpers, and run only if listed: {parts}." if parts else ""
                notes.append(f"From the plugin {version}: {', '.join(used)}.{left}")
            elif plugin.policies:
                unlisted = ", ".join(name for name in plugin.policies if name not in listed)
                hint = f" The scenario's `policies` leaves out {unlisted}." if unlisted else ""
                notes.append(f"No policy of the plugin {version} was run.{hint}")
            elif not plugin.models:
                notes.append(
                    f"No policy was found in the plugin {version}; list yours in its __all__."
                )
            notes += _other_version(version, recorded)
        return notes


def _alone(intervention: str) -> PolicySpec:
    """The policy that gives no orders, and has this intervention."""
    return PolicySpec(kind="none", interventions=(intervention,))


def _needs(name: str, spec: PolicySpec) -> tuple[str, ...]:
    """The names of the user's code that a policy runs."""
    return (spec.name or name,) * (spec.kind == "python") + spec.interventions


def _interventions_in(table: object) -> list[Any]:
    """The table may not have been checked yet."""
    names = table.get("interventions", ()) if isinstance(table, dict) else ()
    return list(names) if isinstance(names, list | tuple) else [names]


def _named_by_class(interventions: Sequence[Intervention]) -> tuple[NamedIntervention, ...]:
    names = [type(each).__name__ for each in interventions]
    return tuple(
        NamedIntervention(name if names.count(name) == 1 else f"{name} #{k + 1}", interventions[k])
        for k, name in enumerate(names)
    )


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
