"""The engine as a Mesa model, for `DataCollector`, `batch_run` and `SolaraViz`."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import mesa

from abm.idle import warn_of_idle
from abm.simulation import Simulation
from abm.world import World
from planner import Constant, InputError, Policy
from planner.control import taken_apart
from planner.registry import shared_solution
from planner.settings import suggest
from planner.trajectory import State

NAMED_POLICIES = ("none", "optimal", "planned")


class EpidemicModel(mesa.Model):
    """One simulation as a Mesa model.

    People live in the engine's arrays and not in `model.agents`; `person` and `people` show them.

    Parameters
    ----------
    model : str, default "lockdown"
        The planner's model.
    policy : {"none", "optimal", "planned"} or callable, default "optimal"
        The policy, by name or as a function.
    agents : int, optional
        Short for `population.agents`.
    contacts : {"mixed", "town"}, optional
        Short for `population.contacts`.
    replicate : int, optional
        Picks the random streams, with `simulation={"seed": ...}`. `batch_run` can sweep it.
    params, network, **tables : optional
        As for `World`.
    rng : optional
        Seeds Mesa's `model.rng` and `model.random`. A whole number also stands in for `replicate`.

    Examples
    --------
    >>> model = epiplan.EpidemicModel("lockdown", "none", agents=1000)
    >>> model.run_model()
    >>> int(model.datacollector.get_model_vars_dataframe()["infected"][0])
    10
    """

    def __init__(
        self,
        model: str = "lockdown",
        policy: str | Policy = "optimal",
        agents: int | None = None,
        contacts: str | None = None,
        replicate: int | None = None,
        params: Mapping[str, Any] | None = None,
        network: Any = None,
        rng: Any = None,
        **tables: Any,
    ) -> None:
        if replicate is None:
            replicate = int(rng) if isinstance(rng, Integral) else 0
        super().__init__(rng=int(replicate) if rng is None else rng)
        short = {"agents": agents, "contacts": contacts}
        population = dict(tables.pop("population", {})) | {
            k: v for k, v in short.items() if v is not None
        }
        world = World(model, params, network=network, population=population, warn=False, **tables)
        if isinstance(policy, str):
            policy = _named_policy(policy, world)
        warn_of_idle(world, taken_apart(policy)[1])
        self.simulation = Simulation(world, policy, int(replicate))
        self.datacollector = mesa.DataCollector({name: name for name in ("day", *State._fields)})
        self._collect()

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
