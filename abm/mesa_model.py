"""The engine as a Mesa model, for `DataCollector`, `batch_run` and `SolaraViz`."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import mesa

from abm.simulation import Simulation
from abm.world import World
from planner import Constant, InputError, Policy
from planner.registry import shared_solution
from planner.settings import suggest
from planner.trajectory import State

NAMED_POLICIES = ("none", "optimal", "planned")


class EpidemicModel(mesa.Model):
    """One simulation, a step at a time.

    People live in the engine's arrays and not in `model.agents`; `person` and `people` show them.
    Random streams come from `replicate` and `simulation={"seed": ...}`, which `batch_run` can
    sweep. Mesa's own `rng` seeds `model.rng` and `model.random`;
    a whole number also stands in for `replicate`.

    `policy` is "none", "optimal", "planned" or any policy function. `agents` and `contacts` are
    short for those keys of `population`. The other arguments are those of `World`.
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
        world = World(model, params, network=network, population=population, **tables)
        if isinstance(policy, str):
            policy = _named_policy(policy, world)
        self.simulation = Simulation(world, policy, int(replicate))
        self.datacollector = mesa.DataCollector({name: name for name in ("day", *State._fields)})
        self._collect()

    def step(self) -> None:
        # Mesa 3.3's batch_run ignores the step in which a model stops itself, so that step comes
        # after the last day, and neither changes nor collects anything.
        if self.simulation.finished:
            self.running = False
            return
        self.simulation.step()
        self._collect()

    def person(self, label: Hashable) -> dict[str, Any]:
        """One person's state, place and infection."""
        return self.simulation.person(label)

    def people(self) -> Any:
        """A DataFrame with a row for everybody."""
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
