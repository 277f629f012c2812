"""A model, its parameters and a population, checked and turned into the engine's rules."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.kernels.data import Disease, InitialNumbers, Mixing, Tests, Tracers
from abm.mappings import EPIDEMICS
from abm.population.contacts import build_contacts
from abm.population.network import Network
from abm.population.scaling import transmission_for
from abm.settings import Conditions, NaturalHistory
from planner.registry import get_model
from planner.settings import InputError, Settings
from planner.units import WEEK_DAYS


class World:
    """Everything that replicates share. It never changes, so any number of runs can use it.

    Parameters
    ----------
    model : {"lockdown", "testing", "vaccine", "timing"}
        The planner's model, which gives the disease and the score.
    params : mapping, optional
        The parameters that differ from the paper's.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    **tables : mapping
        `population`, `town`, `disease`, `testing`, `tracing`, `observation` and `simulation`,
        with the keys of those tables of a scenario file.

    Examples
    --------
    >>> world = epiplan.World("lockdown", {"fatality": 0.02}, population={"agents": 1000})
    >>> world.agents
    1000
    """

    def __init__(
        self,
        model: str,
        params: Mapping[str, Any] | Settings | None = None,
        *,
        network: Any = None,
        **tables: Any,
    ) -> None:
        self.model = get_model(model)
        self.params = (
            params
            if isinstance(params, Settings)
            else self.model.params.parse(params or {}, "params")
        )
        self.conditions = conditions = Conditions.parse(tables)
        self.epidemic = EPIDEMICS[model](self.params)
        if network is not None and not isinstance(network, Network):
            network = Network.from_networkx(network)
        self.contacts = build_contacts(conditions, network)
        self.agents = len(self.contacts.labels)
        tracing = conditions.tracing
        self.tracing = tracing if tracing and tracing.finds_anyone else None

        self.weekly = self._moves_weekly()
        period = self.model.period_days
        self.step_days = float(
            period if period and self.weekly else conditions.simulation.step_days or 1
        )
        self.order_steps = self.steps_in(period) if period else 1
        self.steps = max(
            1, self.steps_in(conditions.simulation.days or self.model.horizon_days(self.params))
        )

        self.disease = self._disease()
        self.mixing = self._mixing()
        self.tests = self._tests()
        self._check_trigger()
        self.tracers = self._tracers()
        self.coverage = np.zeros(0)
        if tracing:
            key = "tracing.coverage_by_layer"
            self.coverage = self.contacts.by_layer(tracing.coverage_by_layer, tracing.coverage, key)

    def __getstate__(self) -> dict[str, Any]:
        """A model holds lambdas, which `pickle` refuses, so it travels by name."""
        return vars(self) | {"model": self.model.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=get_model(state["model"]))

    def steps_in(self, days: float) -> int:
        """Whole steps, rounded up so that no delay is lost."""
        return math.ceil(days / self.step_days - 1e-9)

    def initial_numbers(self) -> InitialNumbers:
        """The unknown cases, known cases and immune people on day 0.

        A positive infected share gives at least one case. Cases that are known by their nature, or
        by chance at the moment of infection, are drawn like any other.
        """
        start, epidemic = self.model.start(self.params), self.epidemic
        cases = max(round(start.infected * self.agents), int(start.infected > 0))
        drawn = epidemic.status_is_public or epidemic.diagnosis_days == 0
        known = 0 if drawn else min(round(start.known_infected * self.agents), max(cases - 1, 0))
        immune = min(round(start.recovered * self.agents), self.agents - cases)
        return InitialNumbers(cases - known, known, immune)

    def _moves_weekly(self) -> bool:
        """A discrete-time model keeps its period, unless something here is timed in days."""
        c = self.conditions
        return (
            self.model.period_days is not None
            and c.simulation.step_days is None
            and self.contacts.layers.layer_weight.size == 0
            and c.population.transmission_per_contact_day is None
            and c.disease == NaturalHistory(imports_per_day=c.disease.imports_per_day)
            and c.testing.reporting_delay_days == 0
            and self.tracing is None
        )

    def _own_disease(self) -> Disease:
        """The model's disease with the natural history added, and no further measures."""
        epidemic, history = self.epidemic, self.conditions.disease
        own_symptoms = history.presymptomatic_days is None or epidemic.diagnosis_days == math.inf
        return Disease(
            latent_days=history.latent_days,
            infectious_days=epidemic.infectious_days,
            shape=history.duration_shape,
            diagnosis_days=epidemic.diagnosis_days
            if own_symptoms
            else history.presymptomatic_days or 0.0,
            diagnosis_shape=1.0 if own_symptoms else history.duration_shape,
            diagnosed_share=epidemic.diagnosed_share,
            report_delay_days=0.0,
            asymptomatic_share=history.asymptomatic_share,
            asymptomatic_infectiousness=history.asymptomatic_infectiousness,
            dispersion=history.dispersion or math.inf,
            fatality=epidemic.fatality,
            fatality_slope=epidemic.fatality_slope,
            waning_per_day=epidemic.waning_per_day,
            imports_per_day=history.imports_per_day,
        )

    def _disease(self) -> Disease:
        disease, history, testing = (
            self._own_disease(),
            self.conditions.disease,
            self.conditions.testing,
        )
        if history.presymptomatic_days is not None:
            disease = disease._replace(
                diagnosis_days=history.presymptomatic_days, diagnosis_shape=history.duration_shape
            )
        if self.weekly:
            # The kernel rounds waits up to whole steps, so these means give the weekly chances.
            ends = min(1.0, self.step_days / disease.infectious_days)
            shows = self.step_days / disease.diagnosis_days / (1 - ends) if ends < 1 else 0.0
            disease = disease._replace(
                infectious_days=self._mean_wait(ends), diagnosis_days=self._mean_wait(shows)
            )
        disease = disease._replace(
            diagnosed_share=disease.diagnosed_share * testing.reporting_share,
            report_delay_days=testing.reporting_delay_days,
        )
        return Disease(*map(float, disease))

    def _mean_wait(self, chance_per_step: float) -> float:
        if chance_per_step >= 1:
            return 0.0
        return -self.step_days / math.log1p(-chance_per_step) if chance_per_step else math.inf

    def _mixing(self) -> Mixing:
        epidemic, population = self.epidemic, self.conditions.population
        rate = (
            epidemic.transmission_per_day
            if self.weekly
            else population.transmission_per_contact_day
        )
        if rate is None:
            rate = transmission_for(epidemic.r0, self.contacts, self._own_disease())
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

    def _tests(self) -> Tests:
        testing = self.conditions.testing
        return Tests(
            signal_if_susceptible=float(
                self.epidemic.signal_if_susceptible * testing.model_signals
            ),
            signal_if_infected=float(self.epidemic.signal_if_infected * testing.model_signals),
            screening_per_day=testing.screening_per_day,
            sensitivity=testing.sensitivity,
            specificity=testing.specificity,
            capacity_per_day=_or_unlimited(testing.capacity_per_day),
            delay_steps=self.steps_in(testing.delay_days),
            isolation_steps=self.steps_in(testing.isolation_days),
            week_steps=self.steps_in(WEEK_DAYS),
        )

    def _check_trigger(self) -> None:
        tracing, disease, tests = self.conditions.tracing, self.disease, self.tests
        symptoms = (
            disease.diagnosis_days < math.inf
            and disease.diagnosed_share * (1 - disease.asymptomatic_share) > 0
        )
        tested = tests.screening_per_day + tests.signal_if_infected > 0
        if tracing and not (
            (tracing.on_symptoms and symptoms) or (tracing.on_positive_test and tested)
        ):
            raise InputError(
                "nothing would start tracing: it needs cases that report symptoms (set "
                "disease.presymptomatic_days, with tracing.on_symptoms) or tests (set "
                "testing.screening_per_day, with tracing.on_positive_test)"
            )

    def _tracers(self) -> Tracers:
        tracing = self.tracing
        if tracing is None:
            return Tracers()
        forward = self.steps_in(tracing.lookback_days)
        backward = 0 if tracing.direction == "forward" else self.steps_in(tracing.backward_days)
        return Tracers(
            depth=tracing.depth,
            on_symptoms=tracing.on_symptoms,
            on_positive_test=tracing.on_positive_test,
            household_quarantine=tracing.household_quarantine,
            newest_step=forward + 1 if tracing.direction == "backward" else 1,
            oldest_step=forward + backward,
            delay_steps=self.steps_in(tracing.delay_days),
            capacity_per_day=_or_unlimited(tracing.capacity_per_day),
            quarantine_steps=self.steps_in(tracing.quarantine_days),
            release_test_step=self.steps_in(tracing.release_test_day or -self.step_days),
            compliance=tracing.compliance,
            dropout_per_day=tracing.dropout_per_day,
        )


def _or_unlimited(capacity: float | None) -> float:
    return math.inf if capacity is None else capacity
