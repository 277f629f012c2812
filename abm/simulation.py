"""One run of one policy on the agents."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from abm import inspection
from abm.kernels import data
from abm.kernels.step import advance, begin
from abm.world import World
from planner.policy import Observation, Orders, Policy
from planner.settings import InputError
from planner.trajectory import Activity, State, Trajectory

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

HEAD_COUNTS = (*State._fields, *Activity._fields, *data.AGENT_COLUMNS)
ENGINE_STREAM, VACCINE_STREAM, SURVEY_STREAM = range(3)


def vaccine_day(world: World, replicate: int) -> float:
    """The day on which the vaccine comes in this replicate, whatever the policy."""
    rng = np.random.default_rng([world.conditions.simulation.seed, replicate, VACCINE_STREAM])
    return world.model.vaccine_day(world.params, rng.random())


def _blank_engine(world: World, replicate: int) -> data.Engine:
    """Large arrays take memory only as they are written to, so unused parts cost nothing."""
    agents, tracers, words = world.agents, world.tracers, -(-world.agents // 64)
    seeds = np.random.SeedSequence([world.conditions.simulation.seed, replicate, ENGINE_STREAM])
    traced = agents if tracers.depth else 0
    return data.Engine(
        key=seeds.generate_state(1, np.uint64)[0],
        step_days=world.step_days,
        disease=world.disease,
        mixing=world.mixing,
        tests=world.tests,
        tracers=tracers,
        layers=world.contacts.layers,
        pool=world.contacts.pool,
        people=data.People(
            agents=agents,
            sets=np.zeros((data.SET_COUNT, words), np.uint64),
            infection=np.zeros(agents, data.INFECTION),
            frailty=world.contacts.frailty,
            release_step=np.zeros(agents, np.int32),
        ),
        cases=data.Cases(
            current=np.zeros(1, np.int64),
            natural_history=np.zeros(agents, data.CASE),
            due=np.zeros(agents, np.float32),
            new_count=np.zeros(1, np.int64),
            new=np.zeros(agents, data.NEW_INFECTION),
            busy=np.zeros(data.BLOCK_CASES, np.int32),
        ),
        history=data.TracingHistory(
            whereabouts=np.zeros((tracers.oldest_step + 1, 2, words), np.uint64),
            positives=np.zeros((world.tests.delay_steps + 1, words), np.uint64),
            negatives=np.zeros((world.tests.delay_steps + 1, words), np.uint64),
            notices=np.zeros((tracers.delay_steps + 1, tracers.depth, words), np.uint64),
            last_infectee=np.zeros(traced, np.int32),
            previous_infectee=np.zeros(traced, np.int32),
            quarantine_ends=np.zeros(traced, np.int32),
            interviews_left=np.zeros(1, np.int64),
            coverage=world.coverage,
        ),
        records=np.zeros(world.steps + 1, data.RECORD),
    )


class Simulation:
    """People under a policy. The same world, policy and replicate always give the same run.

    A simulation can be copied or pickled at any step.

    Parameters
    ----------
    world : World
        The model, its parameters and the population.
    policy : callable
        Maps an `Observation` to `Orders`, or to a lockdown depth.
    replicate : int, default 0
        Picks the random streams. Policies with equal numbers have common random numbers.
    first_cases : sequence of labels, optional
        The people who are infected on day 0, in place of the model's random ones.

    Examples
    --------
    >>> world = epiplan.World("lockdown", population={"agents": 1000})
    >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.3), replicate=2).run()
    >>> simulation.finished
    True
    """

    def __init__(
        self,
        world: World,
        policy: Policy,
        replicate: int = 0,
        *,
        first_cases: Sequence[Hashable] | None = None,
    ) -> None:
        if replicate < 0:
            raise InputError(f"replicate is {replicate}; replicates are numbered from 0")
        self.world, self.policy, self.replicate = world, policy, replicate
        self._steps_done, self._orders = 0, Orders()
        self._vaccine_day = vaccine_day(world, replicate)
        self._engine = _blank_engine(world, replicate)
        labels = () if first_cases is None else first_cases
        named = sorted({inspection.number_of(world, label) for label in labels})
        conditions = world.conditions
        app_uptake = world.tracing.app_uptake if world.tracing else 0.0
        begin(
            self._engine,
            data.Traits(
                conditions.population.compliance, conditions.testing.compliance, app_uptake
            ),
            np.array(named, np.int64),
            world.initial_numbers() if first_cases is None else data.InitialNumbers(0, 0, 0),
        )

    @property
    def day(self) -> float:
        return self._steps_done * self.world.step_days

    @property
    def finished(self) -> bool:
        return self._steps_done == self.world.steps

    def step(self) -> None:
        """Ask the policy for orders if they are due, and live through one step.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.step()
        >>> simulation.day
        1.0
        """
        if self.finished:
            raise InputError(
                f"the run ended on day {self.day:g}; set simulation.days for a longer one"
            )
        self._advance(1)

    def run(self) -> Self:
        """Go on to the end.

        Returns
        -------
        Simulation
            This simulation, so that calls can be chained.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.run().finished
        True
        """
        self._advance(self.world.steps - self._steps_done)
        return self

    def state(self) -> State:
        """The present stocks.

        Returns
        -------
        State
            `susceptible`, `infected` and the other stocks of an `Observation`, in people.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.state().infected
        10.0
        """
        return self._state_at(self._steps_done, unit=1)

    def path(self) -> Trajectory:
        """The run so far, in shares of the population.

        Returns
        -------
        numpy.ndarray
            A record for each step: the columns of a mean field, and a few that only agents have.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> float(simulation.run().path()["infected"][0])
        0.01
        """
        path = self._engine.records[: self._steps_done + 1].copy()
        for name in HEAD_COUNTS:
            path[name] /= self.world.agents
        return path

    def counts(self) -> "pd.DataFrame":
        """The run so far, in numbers of people.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with the columns of `path`.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.run().counts()["day"].head(3).tolist()
        [0.0, 1.0, 2.0]
        """
        import pandas as pd

        return pd.DataFrame(self._engine.records[: self._steps_done + 1].copy())

    def metrics(self) -> dict[str, float]:
        """The model's own score of the run so far.

        Returns
        -------
        dict of str to float
            The metrics that the model's page lists.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.run().metrics()["welfare_loss_pct"] > 0
        True
        """
        if self._steps_done == 0:
            raise InputError("there is nothing to score before the first step")
        return self.world.model.score(self.world.params, self.path())

    def people(self) -> "pd.DataFrame":
        """Everybody's present state.

        Returns
        -------
        pandas.DataFrame
            Indexed by label: `state`, `place`, `known`, `traced`, the number of `infections`, the
            latest one's `infected_day`, `infected_by` and `infected_in`, and in a town `age`.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> int(simulation.people()["state"].value_counts()["infectious"])
        10
        """
        return inspection.people(self.world, self._engine, np.arange(self.world.agents))

    def person(self, label: Hashable) -> dict[str, Any]:
        """One person's present state.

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
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.person(7)["place"]
        'work'
        """
        number = np.array([inspection.number_of(self.world, label)])
        return dict(inspection.people(self.world, self._engine, number).to_dict("records")[0])

    def contact_graph(self) -> "nx.MultiGraph":
        """The people, with their present state, and their standing contacts.

        Returns
        -------
        networkx.MultiGraph
            Nodes carry the columns of `people`, and edges a `layer` and a `weight`.

        Examples
        --------
        >>> town = epiplan.World("lockdown", population={"agents": 200, "contacts": "town"})
        >>> len(epiplan.Simulation(town, epiplan.Constant(0.0)).contact_graph())
        200
        """
        return inspection.contact_graph(self.world, self.people())

    def transmission_tree(self) -> "nx.DiGraph":
        """Who infected whom. After reinfection, only a person's latest infection is shown.

        Returns
        -------
        networkx.DiGraph
            Nodes carry the columns of `people`, and edges a `day` and a `layer`.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> tree = simulation.run().transmission_tree()
        >>> sum(tree.in_degree(case) == 0 for case in tree)
        10
        """
        return inspection.transmission_tree(self.people())

    def offspring(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """How many people each case has infected, in order of infection.

        This builds no graph, so it suits many runs.

        Returns
        -------
        counts : numpy.ndarray of int
            Each case's offspring so far.
        over : numpy.ndarray of bool
            Whether that infection has ended.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> counts, over = simulation.run().offspring()
        >>> len(counts) - int(counts.sum())
        10
        """
        return inspection.offspring(self._engine)

    def _state_at(self, step: int, unit: int) -> State:
        record = self._engine.records[step]
        return State(*[float(record[name]) / unit for name in State._fields])

    def _advance(self, steps: int) -> None:
        world = self.world
        orders = self._engine.records[list(Orders._fields)]
        for step in range(self._steps_done, self._steps_done + steps):
            if step % world.order_steps == 0:
                self._orders = world.model.orders(world.params, self.policy, self._observe(step))
            orders[step] = self._orders
            advance(self._engine, step)
            self._steps_done = step + 1

    def _observe(self, step: int) -> Observation:
        world, observing, day = self.world, self.world.conditions.observation, self.day
        state = self._state_at(max(0, step - world.steps_in(observing.delay_days)), world.agents)
        if observing.survey_size:
            key = [world.conditions.simulation.seed, self.replicate, SURVEY_STREAM, step]
            state = _survey(state, observing.survey_size, np.random.default_rng(key))
        hold_days = world.order_steps * world.step_days
        return Observation(day, *state, day >= self._vaccine_day, self._orders, hold_days)


def _survey(state: State, size: int, rng: np.random.Generator) -> State:
    """The state as estimated from a random sample of the living."""
    living = (state.susceptible, state.infected, state.recovered)
    alive = state.susceptible + state.infected + state.recovered
    if alive == 0:
        return state
    s, i, r = (rng.multinomial(size, np.array(living) / alive) * alive / size).tolist()
    known = state.known_infected / state.infected if state.infected else 0.0
    unknown = state.unknown_recovered / state.recovered if state.recovered else 0.0
    return State(s, i, r, state.dead, known * i, unknown * r)
