"""The engine as a Mesa model, for `DataCollector`, `batch_run` and `SolaraViz`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import mesa

from abm.idle import warn_of_idle
from abm.mesa_person import Person, check_class
from abm.mesa_seeding import as_rng, batch_iteration, drawn_replicate
from abm.needs import Use
from abm.simulation import Simulation
from abm.world import World
from planner import Constant, InputError, Policy
from planner.control import taken_apart
from planner.declared.declaration import Declaration
from planner.measures.attached import Intervention
from planner.registry import shared_solution
from planner.settings import suggest
from planner.trajectory import State

NAMED_POLICIES = ("none", "optimal", "planned")


class EpidemicModel(mesa.Model):
    """One simulation as a Mesa model.

    People live in the engine's arrays. `model.agents` holds a `Person` for each, made when it is
    first asked for.

    Parameters
    ----------
    model : str or Declaration, default "lockdown"
        The planner's model, or your own from `declare`.
    policy : {"none", "optimal", "planned"} or callable, default "optimal"
        The policy, by name or as a function.
    agents : int, optional
        Short for `population.agents`.
    contacts : {"mixed", "town"}, optional
        Short for `population.contacts`.
    replicate : int, optional
        Picks the random streams, with `simulation={"seed": ...}`. By default it follows `rng`;
        without that it is 0, or the iteration of a `batch_run`.
    params, network, interventions, **tables : optional
        As for `World`.
    rng, seed : optional
        Either seeds Mesa's `model.rng` and `model.random`, and picks the replicate. A whole number
        is the replicate.
    first_cases : sequence of labels, optional
        As for `Simulation`.

    Attributes
    ----------
    simulation : Simulation
        The run.
    agent_class : type
        `Person`. A subclass of the model may name a subclass of that. A model that adds agents of
        another kind before it asks for `agents` has only those there, unless it sets this.

    Examples
    --------
    >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
    >>> model.run_model()
    >>> int(model.datacollector.get_model_vars_dataframe()["infected"][0])
    10
    """

    agent_class: type[Person] = Person

    def __init__(
        self,
        model: str | Declaration = "lockdown",
        policy: str | Policy = "optimal",
        agents: int | None = None,
        contacts: str | None = None,
        replicate: int | None = None,
        params: Mapping[str, Any] | None = None,
        network: Any = None,
        rng: Any = None,
        *,
        first_cases: Sequence[Hashable] | None = None,
        interventions: Sequence[Intervention] = (),
        **tables: Any,
    ) -> None:
        # If `seed` were in the signature, `batch_run` would rename its column `rng`.
        rng, iteration = as_rng(tables.pop("seed", None), rng), batch_iteration()
        if replicate is None and (rng is None or isinstance(rng, Integral)):
            replicate = iteration if rng is None else int(rng)
        # `Simulation` refuses a negative replicate, and says why.
        super().__init__(rng=abs(int(replicate or 0)) if rng is None else rng)
        if replicate is None:
            replicate = drawn_replicate(self.rng)
        if isinstance(first_cases, str) or not isinstance(first_cases, Iterable | None):
            raise InputError(
                f"first_cases is {first_cases!r}; it must list people, such as [0, 1, 2], and for "
                "batch_run that list goes in another"
            )
        short = {"agents": agents, "contacts": contacts}
        population = dict(tables.pop("population", {})) | {
            k: v for k, v in short.items() if v is not None
        }
        world = World(
            model,
            params,
            network=network,
            interventions=interventions,
            warn=False,
            population=population,
            **tables,
        )
        if isinstance(policy, str):
            policy = _named_policy(policy, world)
        # A subclass's own step may test or isolate anyone, as an intervention may.
        acts = type(self) is not EpidemicModel
        warn_of_idle(world, Use(intervenes=acts).carrying(taken_apart(policy)[1]))
        self.simulation = Simulation(world, policy, int(replicate), first_cases=first_cases)
        self._people_made = self._others_made = 0
        self._making_people = False
        self.datacollector = mesa.DataCollector({name: name for name in ("day", *State._fields)})
        self._collect()

    @property
    def agents(self) -> Any:
        """Mesa's `AgentSet`: everybody, living or dead, and any agents of your own."""
        self._make_people()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._make_people()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        self._make_people()
        return super().agent_types

    def register_agent(self, agent: mesa.Agent) -> None:
        """A person's `unique_id` is their number, as in the tables. Other agents come after."""
        is_person, people = isinstance(agent, Person), self.simulation.world.agents
        if is_person and not (self._making_people and self._people_made < people):
            raise InputError(
                f"the model makes its own people; set agent_class = {type(agent).__name__} in a "
                "subclass of the model"
            )
        super().register_agent(agent)
        self._others_made += not is_person
        first_other = people if self._has_people else 1
        agent.unique_id = self._people_made if is_person else first_other + self._others_made - 1
        self._people_made += is_person
        # Mesa 3.3 keeps a counter for each model, which would keep all its arrays for ever.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def step(self) -> None:
        """Live through one step, and collect the head counts.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
        >>> model.step()
        >>> model.day
        1.0
        """
        # Mesa 3.3's batch_run ignores the step in which a model stops itself, so that step comes
        # after the last day, and neither changes nor collects anything.
        if self.simulation.finished:
            self.running = False
            return
        self.simulation.step()
        self._collect()

    def person(self, label: Hashable) -> dict[str, Any]:
        """One person's state, place and infection.

        Parameters
        ----------
        label : hashable
            The person's number, or their label in a network.

        Returns
        -------
        dict
            Their row of `people`.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
        >>> model.person(7)["place"]
        'work'
        """
        return self.simulation.person(label)

    def people(self) -> Any:
        """Everybody's present state.

        Returns
        -------
        pandas.DataFrame
            As from `Simulation.people`.

        Examples
        --------
        >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
        >>> len(model.people())
        1000
        """
        return self.simulation.people()

    @property
    def _has_people(self) -> bool:
        """A model that brings agents of its own first has only those, unless it asks for people."""
        owners = (self, *(kind for kind in type(self).__mro__ if kind is not EpidemicModel))
        asked = any("agent_class" in vars(owner) for owner in owners)
        return asked or self._making_people or self._people_made > 0 or not self._others_made

    def _make_people(self) -> None:
        people = self.simulation.world.agents
        if self._making_people or self._people_made == people or not self._has_people:
            return
        check_class(self.agent_class)
        self._making_people = True
        try:
            for _ in range(self._people_made, people):
                self.agent_class(self)
        finally:
            self._making_people = False

    def _collect(self) -> None:
        """Head counts become attributes, which any reporter can read."""
        self.day = self.simulation.day
        for name, count in self.simulation.state()._asdict().items():
            setattr(self, name, int(count))
        self.datacollector.collect(self)


def _named_policy(name: str, world: World) -> Policy:
    if name not in NAMED_POLICIES:
        raise InputError(f"unknown policy {name!r}; {suggest(name, NAMED_POLICIES)}")
    if name == "none":
        return Constant(0.0)
    solution = shared_solution(world.model.name, world.params)
    return solution.policy if name == "optimal" else solution.plan
