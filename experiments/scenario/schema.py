"""A scenario: the model, its parameters, the policies to compare and the people to try them on."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from abm import Network, World
from abm.needs import NO_NETWORK
from abm.settings import Conditions
from experiments.scenario.dates import as_date
from experiments.scenario.keys import set_key
from experiments.scenario.linked import (
    FileKeys,
    NetworkFile,
    read_linked_network,
    read_linked_tables,
)
from experiments.scenario.own_code import OwnCode
from experiments.scenario.own_model import set_keys
from experiments.scenario.own_network import (
    IN_MEMORY,
    can_be_saved,
    is_saved_network,
    read_saved_network,
)
from experiments.scenario.plugins import PluginVersion
from experiments.scenario.policies import PolicySpec
from experiments.scenario.saving import check_saveable, digest, network_files, scenario_text
from experiments.scenario.worlds import WorldCache
from planner.control import taken_apart
from planner.costs import COST, COST_UNIT, loss_in_words
from planner.measures.settings import Measure
from planner.measures.timetable import has_a_step
from planner.model import Model
from planner.needs import Need, Needs, keys_set
from planner.registry import DECLARED, get_model
from planner.settings import InputError, Settings, suggest, with_parameters
from planner.surveillance.settings import Surveillance
from planner.trajectory import Trajectory

FORMAT_VERSION = 1
"""Of scenario files and result folders alike."""


def check_format(version: object, what: str) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{what} has format_version {version!r}; it must be {FORMAT_VERSION}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format_version {version}, but this epiplan reads up to "
            f"{FORMAT_VERSION}; upgrade epiplan to open it"
        )


NETWORK_FILE_READ = Need(
    "a network file",
    "no network file is read; name one in population.contacts",
    lambda here: here.network and here.population.contacts != IN_MEMORY,
)
ROBUSTNESS = Need(
    "`robustness --draws`",
    "no other study reads a table of draws",
    lambda here: here.use.study == "robustness",
)
TRACE = Need(
    "`trace`",
    "no other study runs small outbreaks",
    lambda here: here.use.study == "trace",
    sentence="Only trace reads {keys}, as {why}.",
)


class Outbreaks(Settings):
    """The small outbreaks of `trace`, and which of them count as contained."""

    first_cases: Annotated[int, Field(ge=1)] = 5
    """The cases that start each outbreak of `trace`."""
    over_by_day: Annotated[float, Field(gt=0, le=1000)] | None = None
    """A contained outbreak dies out with no onset on or after this day."""
    max_cases: Annotated[int, Field(ge=2)] | None = None
    """A contained outbreak dies out with fewer cases than this, counting the first ones. If this
    and `over_by_day` are unset, it dies out before 100 more are infected."""

    @model_validator(mode="after")
    def _check_room(self) -> Self:
        if self.max_cases is not None and self.max_cases <= self.first_cases:
            raise ValueError(
                f"max_cases ({self.max_cases:,}) counts the first cases, so it must be above "
                f"first_cases ({self.first_cases:,})"
            )
        return self

    @property
    def has_limits(self) -> bool:
        return self.over_by_day is not None or self.max_cases is not None


def refuse_outbreak_keys(varied: Iterable[str]) -> None:
    """For the studies that run no small outbreaks."""
    for key in varied:
        if key.split(".")[0] == "outbreaks":
            raise InputError(f"varying {key} changes nothing here, as only trace reads it")


@with_parameters
class Scenario(Conditions):
    """The top level of a scenario file. Get one from `load_scenario`.

    Examples
    --------
    >>> scenario = epiplan.load_scenario("town")
    >>> scenario.model, scenario.population.contacts
    ('lockdown', 'town')
    """

    format_version: int = FORMAT_VERSION
    """The version of this format."""
    title: str = ""
    """A heading for reports."""
    model: str
    """`"lockdown"`, `"testing"`, `"vaccine"`, `"timing"` or `"groups"`; `"declared"`, for your own
    in `[params]`; or the name of one in a plugin."""
    policies: tuple[str, ...] = ()
    """The policies to compare, baseline first. If unset: none, optimal, any defined, and a
    plugin's."""
    rank_by: Literal["paper", "costs"] = "paper"
    """What ranks policies, and what `tune` lowers: the paper's welfare loss, or
    `cost_per_person`."""
    start_date: Annotated[date, BeforeValidator(as_date)] | None = None
    """The date of day 0, such as `2020-03-01`. Tables and figures then show dates."""
    plugins: tuple[PluginVersion, ...] = ()
    """In a saved scenario, the `file` and `sha256` of each plugin that was used. It runs none."""
    params: dict[str, Any] = Field(default_factory=dict)
    """The model's parameters that differ from its paper's."""
    policy: dict[str, PolicySpec] = Field(default_factory=dict)
    """Your own policies, by name."""
    network: Annotated[NetworkFile, NETWORK_FILE_READ] = NetworkFile()
    """How to read a network file."""
    draws: Annotated[FileKeys, ROBUSTNESS] = FileKeys()
    """How to read the file of `robustness --draws`."""
    outbreaks: Annotated[Outbreaks, TRACE] = Outbreaks()
    """The small outbreaks of `trace`, and which of them count as contained."""

    _network: Network | None = PrivateAttr(None)
    """Travels with the scenario, so that workers need no file."""
    _in_memory: Network | None = PrivateAttr(None)
    """What `IN_MEMORY` stands for, even while a variant has other contacts."""
    _replaced: frozenset[str] = PrivateAttr(frozenset())
    """The keys that were set, and that the network has since overwritten."""
    _code: OwnCode = PrivateAttr(default_factory=OwnCode)
    _changes: dict[str, Any] = PrivateAttr(default_factory=dict)
    """Those made to a declared model. They would also be made to a model that took its place."""
    _notes: tuple[str, ...] = PrivateAttr(())
    _world: WorldCache = PrivateAttr(default_factory=WorldCache)
    """Travels too, so that workers need not scale it to R0 again."""

    @property
    def problem(self) -> Model[Any]:
        return get_model(self.model)

    @property
    def loss(self) -> str:
        """The metric that ranks policies. Lower is better."""
        return COST if self.rank_by == "costs" else self.problem.loss

    @property
    def loss_name(self) -> str:
        return loss_in_words(self.loss)

    @property
    def loss_unit(self) -> str:
        return COST_UNIT if self.rank_by == "costs" else self.problem.loss_unit

    def score(self, path: Trajectory) -> dict[str, float]:
        """Every metric of a mean field, at this scenario's parameters and prices."""
        return self.problem.metrics(self.parameters(), path, self.costs)

    @property
    def notes(self) -> list[str]:
        """What was understood from the files that the scenario names."""
        notes = [*self._notes, *(self._network.notes if self._network else ())]
        if self._in_memory and not can_be_saved(self._in_memory):
            notes.append("The network is too large to save here; a rerun needs network= again.")
        if self._code.models and self.model != DECLARED:
            notes.append(
                f"This is the model {self.model!r}. To run the plugin's, give its name in place of "
                f"the scenario: {' or '.join(self._code.models)}."
            )
        return notes + self._code.notes(self.plugins, self.known_policies(), self.policy_specs())

    def parameters(self, changes: Mapping[str, Any] | None = None, where: str = "params") -> Any:
        """The model's parameters, checked and with every default filled in.

        Parameters
        ----------
        changes : dict, optional
            Values that replace the scenario's own.
        where : str, default "params"
            The table that a message about a bad value names.

        Returns
        -------
        Settings
            Frozen, with an attribute for each parameter.

        Examples
        --------
        >>> epiplan.load_scenario("lockdown").parameters({"fatality": 0.02}).fatality
        0.02
        """
        kind = self.problem.params
        try:
            values = kind.merged(self.params, changes) if changes else self.params
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        return kind.parse(values, where)

    def known_policies(self) -> dict[str, PolicySpec]:
        """All that can be named, whether or not `policies` lists them."""
        return self._code.known(self.policy)

    def own_arguments(self, name: str) -> dict[str, Any]:
        """The present values of a Python policy's arguments. One that has none yet is None."""
        return self._code.arguments(name, self.known_policies()[name], self.plugins)

    @property
    def own_code(self) -> OwnCode:
        return self._code

    @property
    def own_network(self) -> Network | None:
        return self._network

    def without_policies(self) -> "Scenario":
        """The world alone, which is all that a worker needs."""
        alone = self.with_values({"policies": None, "policy": None})
        alone._code = self._code.of_the_world()
        return alone

    def without_interventions(self) -> "Scenario":
        """Without those that are part of the world."""
        if not self._code.everywhere:
            return self
        plain = self.with_values({})
        plain._code = replace(self._code, everywhere=(), edition="")
        return plain

    def unattached(self, names: Iterable[str]) -> tuple[str, ...]:
        """Without the interventions that a table gives to another policy."""
        tables = {name: {"interventions": x.interventions} for name, x in self.policy.items()}
        return self._code.unattached(names, tables)

    def policy_specs(self) -> dict[str, PolicySpec]:
        known = self.known_policies()
        # A table of arguments does not move its policy up the list.
        given = self.unattached(self._code.given_names)
        later = (*self.unattached(self._code.offered), *given)
        defined = (name for name in self.policy if name not in later)
        names = self.policies or tuple(dict.fromkeys(("none", "optimal", *defined, *later)))
        names += tuple(name for name in given if name not in names)
        for name in names:
            if name not in known:
                raise InputError(
                    f"policies names an unknown policy {name!r}; {suggest(name, known)}"
                )
            if names.count(name) > 1:
                raise InputError(f"policies names {name!r} twice")
        return {name: known[name] for name in names}

    def measures(self) -> dict[str, tuple[Measure, ...]]:
        """Those of each policy that is run, with any that its Python code carries."""
        found, code = {}, self._code.callables
        for name, spec in self.policy_specs().items():
            own = code.get(spec.name or name) if spec.kind == "python" else None
            found[name] = taken_apart(own)[1].measures if own else ()
            found[name] += spec.measures_in_days(name, self.start_date)
        return found

    def _needs_days(self) -> str | None:
        """A policy that would alone leave a weekly model's weeks, and so compare with no other."""
        found = None
        for name, measures in self.measures().items():
            for number, measure in enumerate(measures):
                changed = self.under([measure], f"policy.{name}.measures.{number}.")
                if self.problem.period_days and changed.timed_in_days and not self.timed_in_days:
                    days = self.simulation.days or self.problem.horizon_days(self.parameters())
                    found = found or (name if has_a_step(measure, math.ceil(days), 1) else None)
        return found if self.population.contacts == "mixed" else None

    def world(self) -> World:
        """The scenario's people and disease, for runs of your own.

        Returns
        -------
        World
            What a `Simulation` takes. It is scaled to R0 on the first call only.

        Examples
        --------
        >>> world = epiplan.load_scenario("town", {"population.agents": 1000}).world()
        >>> epiplan.Simulation(world, epiplan.Constant(0.3)).run().finished
        True
        """
        tables = {name: getattr(self, name) for name in Conditions.model_fields}
        settings = repr((self.model, self.params, tables, self._code.edition))
        tables["interventions"] = self._code.everywhere
        return self._world.get(
            settings,
            self._network,
            lambda: World(
                self.model, self.parameters(), network=self._network, warn=False, **tables
            ),
            self._code.everywhere,
        )

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A checked copy with some keys changed.

        Parameters
        ----------
        values : dict
            Dotted keys and their new values. None removes a key.

        Returns
        -------
        Scenario
            The copy. This scenario stays as it is.

        Examples
        --------
        >>> untraced = epiplan.load_scenario("tracing").with_values({"tracing": None})
        >>> untraced.tracing is None
        True
        """
        tables = copy.deepcopy(self._tables(exclude_unset=True))
        return Scenario.from_tables(tables, like=self, values=values)

    def _tables(self, exclude_unset: bool = False) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=exclude_unset, exclude_none=True)

    @classmethod
    def from_tables(
        cls,
        tables: dict[str, Any],
        like: "Scenario | None" = None,
        *,
        values: Mapping[str, Any] | None = None,
        code: OwnCode | None = None,
        network: Network | None = None,
    ) -> Self:
        """Set the dotted `values`, and check everything that can be checked without solving.

        `like` lends its network and the user's code, where no others are given.
        """
        code = code or (like._code if like else OwnCode())
        stated = (values or {}).get("format_version", tables.get("format_version"))
        check_format(FORMAT_VERSION if stated is None else stated, "the scenario")
        changes = set_keys(tables, values or {}, code, like._changes if like else {})
        notes = list(like._notes) if like else []
        population = tables.get("population")
        contacts = population.get("contacts") if isinstance(population, dict) else None
        if not network and isinstance(contacts, str):
            if contacts == IN_MEMORY and like:
                network = like._in_memory
            elif is_saved_network(Path(contacts).expanduser()):
                network = read_saved_network(Path(contacts).expanduser())
        in_memory = network or (like._in_memory if like else None)
        replaced = set(like._replaced if like else ())
        if network:
            replaced |= {"population.contacts"} if contacts == "town" else set()
            set_key(tables, "population.contacts", IN_MEMORY)
            unread = NetworkFile.parse(tables.pop("network", {}), "network")  # It is for a file.
            replaced |= {key for key, _ in keys_set(unread, "network.")}
        code.complete(read_linked_tables(tables, notes).get("policy"))
        scenario = cls.parse(tables)
        scenario._code = code
        scenario.problem.system(scenario.parameters())
        for name, spec in scenario.policy_specs().items():
            own = scenario.parameters(spec.params, f"policy.{name}.params")
            spec.check_groups(name, scenario.problem.system(own))
            scenario.parameters(spec.planner_params, f"policy.{name}.believes")
            check_saveable(name, spec, scenario.parameters())
            Surveillance.parse(spec.believed_reports, f"policy.{name}.believes")
        if name_in_days := scenario._needs_days():
            daily = scenario.simulation.replace(continuous_time=True)
            scenario = scenario.replace(simulation=daily)
            notes.append(
                f"A measure of '{name_in_days}' is timed in days, so simulation.continuous_time is "
                "set for every policy. That alone changes this weekly model's results."
            )
        source = scenario.population.contacts, scenario.network
        if not network and like and source == (like.population.contacts, like.network):
            network = like._network
        if not network:
            network = read_linked_network(scenario.population.contacts, scenario.network)
        if network:
            unset = [Conditions().population.agents, network.people]
            unset += [like._network.people] if like and like._network else []
            replaced |= set() if scenario.population.agents in unset else {"population.agents"}
            scenario = scenario.replace(
                population=scenario.population.replace(agents=network.people)
            )
            scenario._replaced = frozenset(replaced)
        scenario._network, scenario._code, scenario._notes = network, code, tuple(notes)
        scenario._in_memory, scenario._changes = in_memory, changes
        return scenario

    def to_toml(self) -> str:
        """Every value spelled out, so that a later change of default cannot alter a rerun.

        Returns
        -------
        str
            The text of a scenario file.

        Examples
        --------
        >>> print(epiplan.load_scenario({"model": "lockdown"}).to_toml())
        format_version = 1
        model = "lockdown"
        ...
        """
        return self._toml(self._tables())

    def saved_files(self) -> dict[str, str]:
        """What a result holds so that it can be run again, by file name."""
        tables = self._tables()
        return network_files(self._in_memory, tables) | {"scenario.toml": self._toml(tables)}

    def _toml(self, tables: dict[str, Any]) -> str:
        first = [name for name in Scenario.model_fields if name not in Conditions.model_fields]
        return scenario_text(self, tables | {"start_date": self.start_date}, first)

    def fingerprint(self) -> str:
        """Equal for scenarios that give the same numbers, including the content of a network."""
        return digest(self, self.to_toml(), self._network)


def replaced_keys(scenario: Scenario) -> dict[str, Needs]:
    """Those that were set, and that its network has overwritten."""
    return {
        key: (NETWORK_FILE_READ if key.startswith("network.") else NO_NETWORK,)
        for key in sorted(scenario._replaced)
    }
