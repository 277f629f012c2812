"""One run of one policy on the agents."""

import copy
from collections.abc import Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from abm import afterwards, breakdown, inspection
from abm.by_group.arrays import OF_ORDERS, share_out
from abm.by_group.records import groups_at
from abm.engine import blank_engine, events_of, give_orders, path_of
from abm.interventions.actor import Actor, widest_tracing
from abm.interventions.checks import check_measures
from abm.interventions.controls import Controls
from abm.interventions.people import People
from abm.kernels import data
from abm.world import World
from planner.control import POLICY_STREAM, Controller, unnamed
from planner.copies import fresh
from planner.forecast.winding_down import LONGEST_AFTER_DAYS, Sequel
from planner.measures.attached import Carried, Intervention, carrying, checked
from planner.policy import Constant, Observation, Orders, Policy
from planner.settings import InputError
from planner.surveillance.reporting import Reporter
from planner.trajectory import Floats, State, Trajectory, with_groups

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

ENGINE_STREAM, VACCINE_STREAM, SURVEY_STREAM = range(3)
REPORT_STREAM = POLICY_STREAM + 1
BASELINES_KEPT = 20_000

_stocks_of = itemgetter(*map(list(data.RECORD.names or ()).index, State._fields))
"""From a record as a tuple, which is quicker than field by field."""
_baselines: dict[Hashable, float] = {}
"""What runs with no policy scored. A study's policies all have the same ones."""


def vaccine_day(world: World, replicate: int) -> float:
    """The day on which the vaccine comes in this replicate, whatever the policy."""
    rng = np.random.default_rng([world.conditions.simulation.seed, replicate, VACCINE_STREAM])
    return world.model.vaccine_day(world.params, rng.random())


class Simulation:
    """People under a policy. The same world, policy and replicate always give the same run.

    A simulation can be copied or pickled at any step.

    Parameters
    ----------
    world : World
        The model, its parameters and the population.
    policy : callable
        Maps an `Observation` to `Orders`, or to a lockdown depth. The run uses a fresh copy, which
        is `simulation.policy`.
    replicate : int, default 0
        Picks the random streams. Policies with equal numbers have common random numbers.
    first_cases : sequence of labels, optional
        The people who are infected on day 0, in place of the model's random ones. The model's
        share of immune people stays.
    line_list : bool, default False
        Keep a record of every infection from the start. Without it, the first call that needs one
        goes through the run again.
    interventions : list, optional
        Objects with a method `step(people)`, which gets a `People` before each step. The run uses
        fresh copies, which are `simulation.interventions`.

    Examples
    --------
    >>> world = epiplan.World("lockdown", population={"agents": 1000})
    >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.3), replicate=2).run()
    >>> simulation.finished
    True
    """

    _actor: Actor

    def __init__(
        self,
        world: World,
        policy: Policy,
        replicate: int = 0,
        *,
        first_cases: Sequence[Hashable] | None = None,
        line_list: bool = False,
        interventions: Sequence[Intervention] = (),
    ) -> None:
        if replicate < 0:
            raise InputError(f"replicate is {replicate}; replicates are numbered from 0")
        self.world, self.replicate = world, replicate
        self._key = world.conditions.simulation.seed, replicate
        if callable(policy):
            policy = carrying(policy, Carried((), world.interventions + checked(interventions)))
        hold_days = world.order_steps * world.step_days
        self._controller = Controller(policy, self._reporter(), self._key, hold_days)
        check_measures(world, self._controller.carried)
        self._vaccine_day = vaccine_day(world, replicate)
        self._first_cases = None
        if first_cases is not None:
            self._first_cases = sorted({inspection.number_of(world, each) for each in first_cases})
        # What an intervention does is not recorded, so its run cannot be gone through again.
        self._begin(line_list or bool(self.interventions))

    @property
    def policy(self) -> Policy:
        """This run's own copy, with whatever it remembers."""
        return self._controller.policy

    @policy.setter
    def policy(self, policy: Policy) -> None:
        self._controller.policy = fresh(policy)

    @property
    def interventions(self) -> tuple[Intervention, ...]:
        """This run's own copies, with whatever they remember."""
        return tuple(map(unnamed, self._controller.carried.interventions))

    @property
    def have_acted(self) -> tuple[bool, ...]:
        """For each of `interventions`, and then each measure, whether it has done anything."""
        timetable, (measures, interventions) = self._actor.timetable, self._controller.carried
        started = [timetable.measures[place] for place in timetable.started]
        acted = (place in self._actor.have_acted for place in range(len(interventions)))
        return *acted, *(measure in started for measure in measures)

    @property
    def has_acted(self) -> bool:
        """Whether any measure or intervention has done anything."""
        return self._actor.controls.has_acted

    @property
    def _engine(self) -> data.Engine:
        return self._actor.controls.engine

    @property
    def _steps_done(self) -> int:
        return self._actor.controls.step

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
        self._refuse_if_finished()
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
        return path_of(self.world, self._engine, self._steps_done)

    def path_after(self, days: float) -> Trajectory:
        """The run so far, and what would follow with the orders lifted. The run stays as it is.

        Testing, isolation, tracing, measures and interventions go on.

        Parameters
        ----------
        days : float
            How much further to go, at most 3,650. It stops sooner if the epidemic is over.

        Returns
        -------
        numpy.ndarray
            As from `path`.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000}, simulation={"days": 20})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.3)).run()
        >>> float(simulation.path_after(30)["day"][-1])
        50.0
        """
        if not 0 <= days <= LONGEST_AFTER_DAYS:
            raise InputError(f"days is {days:g}; it must be between 0 and {LONGEST_AFTER_DAYS:,}")
        lifted = self.world.model.lifted(self.world.params)
        return afterwards.follow(self._ending(), Sequel([], lifted, days))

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

    def metrics(self, *, gains: bool = True) -> dict[str, float]:
        """The model's own score of the run so far, and its account of costs.

        Parameters
        ----------
        gains : bool, default True
            Include the model's gain over no policy, if it has one. That takes a second run.

        Returns
        -------
        dict of str to float
            The metrics that the model's page lists, then the quantities used and their cost.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> simulation.run().metrics()["welfare_loss_pct"] > 0
        True
        """
        if self._steps_done == 0:
            raise InputError("there is nothing to score before the first step")
        world, path = self.world, self.path()
        metrics = world.model.metrics(world.params, path, world.conditions.costs)
        metrics |= afterwards.endless_metrics(self._ending(), path)
        if gain := world.model.gain:
            if gains:
                metrics[gain.name] = self._unmitigated(metrics[gain.of]) - metrics[gain.of]
            else:
                del metrics[gain.name]
        return metrics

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
        """Who infected whom, with a node for each infection.

        A person's first infection has their label, and later ones have `"LABEL #2"` and so on.

        Returns
        -------
        networkx.DiGraph
            Nodes carry the `person` and the columns of `people`, where `infections` numbers that
            infection. Edges carry a `day` and a `layer`.

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> simulation = epiplan.Simulation(world, epiplan.Constant(0.0))
        >>> tree = simulation.run().transmission_tree()
        >>> sum(tree.in_degree(case) == 0 for case in tree)
        10
        """
        return inspection.transmission_tree(self.world, self.infections(), self.people())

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
        return inspection.offspring(self.infections())

    def line_list(self) -> "pd.DataFrame":
        """A row for each infection so far, in order of time.

        Returns
        -------
        pandas.DataFrame
            `person`; their `infector`, or None for a first or imported case; the `layer`; the days
            `infected_day`, `onset_day`, `diagnosed_day`, `notified_day` (the first notice since
            the infection) and `ended_day`, each NaN if it has not come; and the `outcome`, which
            is "recovered", "dead" or "infected".

        Examples
        --------
        >>> world = epiplan.World("lockdown", population={"agents": 1000})
        >>> cases = epiplan.Simulation(world, epiplan.Constant(0.0)).run().line_list()
        >>> int(cases["infector"].isna().sum())
        10
        """
        return inspection.line_list(self.world, self.infections(), self.day)

    def by_age(self) -> "pd.DataFrame":
        """Who has been infected, has died, has been confined and has had a dose, in a town.

        Returns
        -------
        pandas.DataFrame
            A row for each of `town.age_bands`, with its `population_pct`. Columns that end in
            `_in_band` are rates among its people. Each `part_of_METRIC` adds up to that metric.

        Examples
        --------
        >>> town = epiplan.World("lockdown", population={"agents": 1000, "contacts": "town"})
        >>> ages = epiplan.Simulation(town, epiplan.Constant(0.0)).run().by_age()
        >>> ages.index[ages["attack_pct_in_band"] > 0][-1]
        '80+'
        """
        return breakdown.by_age(self.world, self.age_counts())

    def by_layer(self) -> "pd.DataFrame":
        """Where the infections so far took place.

        Returns
        -------
        pandas.DataFrame
            `part_of_attack_pct` and `share_of_infections_pct`, with a row for each layer, one for
            the first and imported cases ("outside"), and one for any who were "immune on day 0".

        Examples
        --------
        >>> town = epiplan.World("lockdown", population={"agents": 1000, "contacts": "town"})
        >>> layers = epiplan.Simulation(town, epiplan.Constant(0.0)).run().by_layer()
        >>> float(layers["part_of_attack_pct"]["outside"])
        1.0
        """
        return breakdown.by_layer(self.world, self.layer_counts())

    def age_counts(self) -> dict[breakdown.Split, Floats]:
        return breakdown.age_counts(self.world, self._engine, self._steps_done, self._immune)

    def layer_counts(self) -> Floats:
        return breakdown.layer_counts(self.world, self._engine)

    def read(self, number: int, column: str) -> Any:
        """One cell of `people`."""
        return inspection.CELLS[column](self.world, self._engine, number)

    def infections(self) -> data.Records:
        """The engine's line for each infection. If none were kept, the run is replayed."""
        if not self._engine.line_list.lines.size:
            again, orders = copy.copy(self), list(Orders._fields)
            again._begin(line_list=True)
            again._engine.records[orders] = self._engine.records[orders]
            for name in OF_ORDERS:
                getattr(again._engine.groups, name)[:] = getattr(self._engine.groups, name)
            for _ in range(self._steps_done):
                again._actor.advance(())
            self._actor.controls.engine = again._engine
        kept = self._engine.line_list
        return kept.lines[: kept.used[0]]

    def view(self) -> People:
        """The people, for acting on them by hand before the next step."""
        self._refuse_if_finished()
        self.infections()
        return self._actor.view()

    def _refuse_if_finished(self) -> None:
        if self.finished:
            raise InputError(
                f"the run ended on day {self.day:g}; set simulation.days for a longer one"
            )

    def _reporter(self) -> Reporter:
        """Any two give the same reports."""
        world, key = self.world, (*self._key, REPORT_STREAM)
        return Reporter(world.conditions.surveillance, world.agents, world.step_days, key)

    def _state_at(self, step: int, unit: int) -> State:
        return State(*[count / unit for count in _stocks_of(self._engine.records.item(step))])

    def _advance(self, steps: int) -> None:
        world = self.world
        for step in range(self._steps_done, self._steps_done + steps):
            if step % world.order_steps == 0:
                world.model.renew(world.params, self._controller, self._observe(step))
            give_orders(world, self._engine, step, self._controller.orders)
            self._actor.advance(self._controller.carried.interventions)

    def _begin(self, line_list: bool) -> None:
        world, measures = self.world, self._controller.carried.measures
        seeds = np.random.SeedSequence([*self._key, ENGINE_STREAM])
        numbers, named = world.initial_numbers(), self._first_cases
        if named is not None:
            immune = world.start.recovered * world.agents
            numbers = data.InitialNumbers(0, 0, min(round(immune), world.agents - len(named)))
        cases = len(named or ()) + numbers.unknown_cases + numbers.known_cases
        key, rounding = seeds.generate_state(2, np.uint64)
        engine = blank_engine(world, key, cases, line_list, widest_tracing(world, measures))
        share_out(world, engine.groups, numbers, named or [], rounding / 2**64)
        self._actor = Actor(Controls(world, engine, self._reporter()), measures, self._key)
        self._actor.controls.begin(np.array(named or (), np.int64), numbers)
        self._immune = breakdown.immune_by_band(self._engine)

    def _ending(self) -> afterwards.Ending:
        interventions = self._controller.carried.interventions
        return afterwards.Ending(self._actor, interventions, self._vaccine_day)

    def _unmitigated(self, own: float) -> float:
        """The metric behind the model's gain, in this replicate with no policy. Ours is `own`."""
        world, steps, named = self.world, self._steps_done, self._first_cases
        assert world.model.gain
        orders = world.model.lifted(world.params)._replace(vaccination_per_week=0.0)
        key = world.identity, self.replicate, steps, None if named is None else tuple(named)
        if len(_baselines) >= BASELINES_KEPT:
            _baselines.clear()
        given = set(self._engine.records[list(Orders._fields)][:steps].tolist())
        if given == {orders} and not (self.has_acted or world.interventions):
            _baselines[key] = own
        if key not in _baselines:
            labels = None if named is None else [world.contacts.labels[each] for each in named]
            baseline = Simulation(world, Constant(orders), self.replicate, first_cases=labels)
            baseline._advance(steps)
            _baselines[key] = baseline.metrics(gains=False)[world.model.gain.of]
        return _baselines[key]

    def _observe(self, step: int) -> Observation:
        world, observing, day = self.world, self.world.conditions.observation, self.day
        seen_step = max(0, step - world.steps_in(observing.delay_days))
        state = self._state_at(seen_step, world.agents)
        if observing.survey_size:
            key = [world.conditions.simulation.seed, self.replicate, SURVEY_STREAM, step]
            state = _survey(state, observing.survey_size, np.random.default_rng(key))
        state = with_groups(state, groups_at(world, self._engine.groups, seen_step))
        events = partial(events_of, self._engine.records)
        return self._controller.observe(step, day, state, day >= self._vaccine_day, events)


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
