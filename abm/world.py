"""A model, its parameters and a population, checked and turned into the engine's rules."""

import copy
import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from abm import rules
from abm.departures import departures
from abm.disease.course import Course, course_of, periodic_course
from abm.disease.spread import with_offspring_dispersion
from abm.disease.stages import StageTable
from abm.disease.table import stage_table
from abm.idle import idle_in, warn_of_idle
from abm.kernels.data import InitialNumbers, Mixing, Timing
from abm.mappings import epidemic_of
from abm.population.contacts import build_contacts
from abm.population.network import Network
from abm.population.scaling import r0_at, transmission_for, transmission_for_growth
from abm.settings import Conditions, NaturalHistory
from planner.copies import pickled
from planner.declared.declaration import Declaration
from planner.declared.motion import state_of
from planner.declared.system import System
from planner.measures.attached import Intervention, checked
from planner.measures.settings import Measure
from planner.registry import get_model, with_params
from planner.settings import InputError, Settings
from planner.trajectory import Floats, State


class World:
    """Everything that replicates share. It never changes, so any number of runs can use it.

    Parameters
    ----------
    model : str or Declaration
        One of `MODELS`, or your own from `declare`. It gives the disease and the score.
    params : mapping, optional
        The parameters that differ from the paper's.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    interventions : list, optional
        Objects with a method `step(people)`. They act in every run, whatever its policy.
    warn : bool, default True
        Give a Python warning that names any setting which can have no effect in this world.
    **tables : mapping
        `population`, `town`, `disease`, `testing`, `tracing`, `observation`, `surveillance`,
        `simulation` and `costs`, with the keys of those tables of a scenario file.

    Examples
    --------
    >>> world = epiplan.World("lockdown", {"fatality": 0.02}, population={"agents": 1000})
    >>> world.agents
    1000
    """

    def __init__(
        self,
        model: str | Declaration,
        params: Mapping[str, Any] | Settings | None = None,
        *,
        network: Any = None,
        interventions: Sequence[Intervention] = (),
        warn: bool = True,
        **tables: Any,
    ) -> None:
        self.identity = uuid.uuid4()
        """Shared by its copies in other processes, so that they can reuse a run with no policy."""
        self.model, self.params = with_params(model, params)
        self.conditions = conditions = Conditions.parse(tables)
        self.epidemic = epidemic_of(self.model, self.params)
        if network is not None and not isinstance(network, Network):
            network = Network.from_networkx(network)
        self.contacts = build_contacts(conditions, network, self.system)
        self.agents = len(self.contacts.labels)
        self.interventions = checked(interventions)

        self.weekly = self.keeps_weeks(conditions)
        period = self.model.period_days
        self.step_days = float(
            period if period and self.weekly else conditions.simulation.step_days or 1
        )
        self.order_steps = self.steps_in(period) if period else 1
        self.steps = max(
            1, self.steps_in(conditions.simulation.days or self.model.horizon_days(self.params))
        )

        self.own_stages = self._own_stages()
        self._check_frailty()
        self.mixing = self._mixing()
        self._set_programme()
        if not self.interventions:
            self.check_trigger()
        if warn:
            warn_of_idle(self)

    @property
    def system(self) -> System | None:
        """A declared model's arrays."""
        return self.epidemic.system

    def _check_frailty(self) -> None:
        groups, frailty = self.contacts.groups, self.contacts.frailty
        if groups and frailty.size:
            highest = np.max([stage.fatality for stage in self.own_stages.stages], axis=0)
            if (chance := float((highest[groups.group] * frailty).max())) > 1:
                raise InputError(
                    f"town.fatality_by_age would raise a stage's chance of death to {chance:.2g}; "
                    "give the model age groups with chances of their own instead"
                )

    def _set_programme(self, signalling: bool = False) -> None:
        """All that depends on `[testing]` and `[tracing]`."""
        conditions, tracing = self.conditions, self.conditions.tracing
        self.tracing = (
            tracing if tracing and tracing.reaches(self.contacts.has_households) else None
        )
        self.stages = self._stages()
        self.disease, self.durations = rules.disease_rules(
            self.stages, self.epidemic, conditions, self.weekly
        )
        self.mixing = self.mixing._replace(isolate_at_home=conditions.testing.isolate_at_home)
        self.tests = rules.testing_rules(
            conditions.testing,
            self.epidemic,
            self.step_days,
            signalling or bool(self.tracing),
            self.stages.has_symptoms,
        )
        self.tracers = rules.tracing_rules(self.tracing, conditions.simulation.step_days)
        self.timing = self._timing()
        self.coverage = np.zeros(0)
        if tracing:
            key = "tracing.coverage_by_layer"
            self.coverage = self.contacts.by_layer(tracing.coverage_by_layer, tracing.coverage, key)

    def under(self, measures: Iterable[Measure], *, signalling: bool = False) -> "World":
        """With the testing and tracing that these measures set. Transmission stays as it is.

        With `signalling`, anyone may be tested or isolated.
        """
        changed = copy.copy(self)
        changed.conditions = self.conditions.under(measures)
        changed._set_programme(signalling)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        """A model holds lambdas, which `pickle` refuses, so it travels by name."""
        state = {"model": self.model.name, "interventions": pickled(self.interventions)}
        return vars(self) | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        interventions = cloudpickle.loads(state["interventions"])
        vars(self).update(state, model=get_model(state["model"]), interventions=interventions)

    def __copy__(self) -> "World":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def steps_in(self, days: float) -> int:
        """Whole steps, rounded up so that no delay is lost."""
        return rules.whole_steps(days, self.step_days)

    @property
    def start(self) -> State:
        """The model's, among groups of the sizes that these people have."""
        if not (self.system and self.contacts.groups):
            return self.model.start(self.params)
        first, sizes = self.system.start, self.contacts.groups.sizes / self.agents
        layers = first.layers * (sizes / first.population_share)[:, None]
        return state_of(self.system, replace(first, layers=layers))

    def initial_numbers(self) -> InitialNumbers:
        """The unknown cases, known cases and immune people on day 0.

        A positive infected share gives at least one case. Cases that are known by their nature, or
        by chance at the moment of infection, are drawn like any other.
        """
        start, epidemic = self.start, self.epidemic
        cases = max(round(start.infected * self.agents), int(start.infected > 0))
        drawn = epidemic.status_is_public or epidemic.withdrawn_share > 0 or self.system
        known = 0 if drawn else min(round(start.known_infected * self.agents), max(cases - 1, 0))
        immune = min(round(start.recovered * self.agents), self.agents - cases)
        return InitialNumbers(cases - known, known, immune)

    @property
    def r0(self) -> float:
        """The agents' R0: the model's, `disease.r0`, or what a set hazard or growth rate gives."""
        if self._hazard is not None:
            return r0_at(self._hazard, self.contacts, self.own_stages)
        r0 = self.conditions.disease.r0
        return self.epidemic.r0 if r0 is None else r0

    @cached_property
    def matched_growth(self) -> float | None:
        """The growth on day 0 to which transmission is scaled, if R0 alone would not give it."""
        history, population = self.conditions.disease, self.conditions.population
        overruled = history.r0 is not None or population.transmission_per_contact_day is not None
        if not history.match_growth or overruled or self.weekly:
            return None
        r = self.epidemic.r0 * self.start.susceptible
        fitted = NaturalHistory(
            latent_days=history.fitted_latent_days, infectious_days=history.fitted_infectious_days
        )
        if self.model.period_days and fitted.is_plain:
            days = self.epidemic.active_days, self.model.period_days
            return periodic_course(r, *days, symptoms=False).growth_per_day
        table = stage_table(self.epidemic, fitted)
        unchanged = replace(self.own_stages, on_day_zero=table.on_day_zero) == table
        if unchanged and self.contacts.layers.layer_weight.size == 0:
            return None
        mixing = self.system.mixing.sum(axis=0) if self.system else None
        return course_of(table, r, mixing).growth_per_day

    @cached_property
    def _hazard(self) -> float | None:
        """Across a contact of weight 1, unless it follows from R0."""
        if self.matched_growth is None:
            return self.conditions.population.transmission_per_contact_day
        return transmission_for_growth(
            self.matched_growth,
            self.start.susceptible,
            self.contacts,
            self.own_stages,
            self._declared_mixing,
        )

    @property
    def departures(self) -> list[str]:
        """What these people have that the planner and its mean field know nothing of."""
        leaves_weeks = self.model.period_days is not None and not self.weekly
        idle = {each.key for each in idle_in(self)}
        return departures(self.conditions, self.contacts, leaves_weeks, idle)

    @cached_property
    def course(self) -> Course:
        """The timing of transmission that the natural history implies, and the growth."""
        if self.weekly:
            symptoms = self.own_stages.has_symptoms
            return periodic_course(self.r0, self.epidemic.active_days, self.step_days, symptoms)
        return course_of(self.own_stages, self.r0, self._declared_mixing)

    @property
    def _declared_mixing(self) -> Floats | None:
        """Between a declared model's groups, if the agents meet by it."""
        by_layers = self.contacts.layers.layer_weight.size > 0
        return self.system.mixing.sum(axis=0) if self.system and not by_layers else None

    def keeps_weeks(self, conditions: Conditions) -> bool:
        """A discrete-time model keeps its period, unless something here is timed in days."""
        return (
            self.model.period_days is not None
            and self.contacts.layers.layer_weight.size == 0
            and not conditions.timed_in_days
        )

    def _own_stages(self) -> StageTable:
        """The model's disease with the natural history added, and no further measures."""
        table = stage_table(self.epidemic, self.conditions.disease)
        k = self.conditions.disease.offspring_dispersion
        return table if k is None else with_offspring_dispersion(table, k)

    def _stages(self) -> StageTable:
        epidemic, conditions = self.epidemic, self.conditions
        if self.weekly:
            # The kernel rounds waits up to whole steps, so these means give the weekly chances.
            ends = min(1.0, self.step_days / epidemic.infectious_days)
            shows = self.step_days / epidemic.onset_days / (1 - ends) if ends < 1 else 0.0
            epidemic = replace(
                epidemic, infectious_days=self._mean_wait(ends), onset_days=self._mean_wait(shows)
            )
        table = stage_table(epidemic, conditions.disease, conditions.testing.reporting_share)
        return replace(table, spread=self.own_stages.spread)

    def _mean_wait(self, chance_per_step: float) -> float:
        if chance_per_step >= 1:
            return 0.0
        return -self.step_days / math.log1p(-chance_per_step) if chance_per_step else math.inf

    def _timing(self) -> Timing:
        late_report = (
            self.stages.has_withdrawal and self.conditions.testing.reporting_delay_days != 0
        )
        queued = (
            self.tests.signalling or late_report or (self.stages.has_symptoms and not self.weekly)
        )
        return Timing(
            exact=not self.weekly and self.conditions.simulation.step_days is None,
            queued=queued,
            ordered=queued and not self.weekly,
        )

    def _mixing(self) -> Mixing:
        epidemic, population = self.epidemic, self.conditions.population
        rate = self._hazard
        if self.weekly:
            own = self.conditions.disease.r0 is None
            rate = epidemic.transmission_per_day if own else self.r0 / epidemic.active_days
        elif rate is None:
            rate = transmission_for(self.r0, self.contacts, self.own_stages)
        return Mixing(
            transmission_per_day=float(rate),
            by_place=epidemic.by_place,
            by_share=epidemic.by_share,
            weekly=self.weekly,
            linear=epidemic.linear,
            rotating=population.assignment == "rotating",
            status_is_public=epidemic.status_is_public,
            recovery_is_known=epidemic.recovery_is_known,
            isolate_at_home=self.conditions.testing.isolate_at_home,
        )

    @property
    def starts_tracing(self) -> bool:
        """Whether any diagnosis could."""
        tracing, tests = self.conditions.tracing, self.tests
        reports = self.stages.has_symptoms and tests.reporting_share > 0
        by_symptoms = reports or self.stages.has_withdrawal
        by_test = tests.screening_per_day + tests.signal_if_infected > 0
        by_test |= reports and tests.confirm_symptoms
        return tracing is not None and (
            (tracing.on_symptoms and by_symptoms) or (tracing.on_positive_test and by_test)
        )

    def check_trigger(self) -> None:
        if self.conditions.tracing and not self.starts_tracing:
            raise InputError(
                "nothing would start tracing: it needs cases that report symptoms (set "
                "disease.incubation_days, with tracing.on_symptoms) or tests (set "
                "testing.screening_per_day, with tracing.on_positive_test). If one policy's own "
                "tests are to start it, make the programme one of that policy's measures"
            )
