"""What can happen in a world under a policy, and the needs of the agents' keys in those terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from planner.durations import distribution
from planner.measures.attached import Carried
from planner.measures.settings import Measure
from planner.needs import HEEDED, INTERVIEWS, ORDERS, Need
from planner.settings import InputError


@dataclass(frozen=True)
class Use:
    """What a policy may do with a world. The defaults are for one of which nothing is known."""

    locks_down: bool = True
    tests_signals: bool = True
    isolates_signals: bool = True
    sees_state: bool = True
    reads_cases: bool = True
    reads_deaths: bool = True
    plans: bool = True
    measures: tuple[Measure, ...] = ()
    intervenes: bool = False
    """Whether it carries an intervention, which may test, isolate or send home anyone."""
    own_params: frozenset[str] = frozenset()
    """The parameters for which it has values of its own."""
    study: str | None = None
    """The command that runs it, if that is known."""

    def carrying(self, carried: Carried) -> "Use":
        """A trigger reads the cases, and an intervention may read anything."""
        intervenes = self.intervenes or bool(carried.interventions)
        triggered = any(measure.on is not None for measure in carried.measures)
        return replace(
            self,
            measures=carried.measures,
            intervenes=intervenes,
            reads_cases=self.reads_cases or triggered or intervenes,
            reads_deaths=self.reads_deaths or intervenes,
        )


@dataclass(frozen=True)
class Situation:
    """One programme of testing and tracing, in one world, under one policy."""

    world: Any
    """A `World`, whose module imports this one."""
    use: Use = Use()
    believed: Any = None
    """The planner's parameters, to ask about them in place of the true ones."""
    in_force: tuple[Measure, ...] = ()
    """The measures that make this programme."""

    def programmes(self) -> Iterator["Situation"]:
        """The scenario's own, and those of the policy's measures: alone, in pairs and together."""
        yield self
        own = tuple(measure for measure in self.use.measures if measure.programme)
        for size in sorted({1, 2, len(own)} - {0}):
            for in_force in combinations(own, size):
                try:
                    world = self.world.under(in_force)
                except InputError:  # These clash, so no run has had them in force together.
                    continue
                yield replace(self, world=world, in_force=in_force)

    @property
    def intervenes(self) -> bool:
        return self.use.intervenes or bool(self.world.interventions)

    @property
    def confines(self) -> bool:
        """Otherwise than by orders."""
        return self.intervenes or any(each.stay_home or each.close for each in self.use.measures)

    @property
    def params(self) -> Any:
        return self.believed or self.world.params

    @property
    def population(self) -> Any:
        return self.world.conditions.population

    @property
    def disease(self) -> Any:
        return self.world.conditions.disease

    @property
    def testing(self) -> Any:
        return self.world.conditions.testing

    @property
    def tracing(self) -> Any:
        """The table, even if it finds nobody."""
        return self.world.conditions.tracing

    @property
    def town(self) -> bool:
        return bool(self.world.contacts.in_groups)

    @property
    def network(self) -> bool:
        return self.world.contacts.layers.layer_weight.size > 0 and not self.town

    @property
    def scaled_to_r0(self) -> bool:
        return self.population.transmission_per_contact_day is None

    @property
    def run_days(self) -> float:
        return float(self.world.steps * self.world.step_days)

    @property
    def anyone_at_home(self) -> bool:
        """In some models, people are at home with no policy too."""
        usual = self.world.model.lifted(self.world.params)
        return self.use.locks_down or self.confines or usual.home_unknown > 0

    @property
    def symptoms(self) -> bool:
        return bool(self.world.stages.has_symptoms)

    @property
    def reports_at_onset(self) -> bool:
        """Whether everyone with symptoms is diagnosed as they begin."""
        testing = self.testing
        at_once = distribution(testing.reporting_delay_days).longest == 0
        return testing.reporting_share == 1 and at_once and not testing.confirm_symptoms

    @property
    def interviews(self) -> bool:
        tracing = self.tracing
        return bool(tracing and tracing.interview_share and tracing.capacity_per_day != 0)

    @property
    def tracers_find(self) -> bool:
        return self.interviews and bool(self.world.coverage.any())

    def asks(self, *actions: str) -> bool:
        """Whether any contact does one of these."""
        tracing = self.world.tracing
        if not (tracing and tracing.compliance and tracing.action in actions):
            return False
        return tracing.action == "test" or distribution(tracing.quarantine_days).longest > 0

    @property
    def comes_forward(self) -> bool:
        """With symptoms."""
        return self.symptoms and (self.testing.reporting_share > 0 or self.asks("monitor"))

    @property
    def confirms(self) -> bool:
        return self.comes_forward and self.testing.confirm_symptoms

    @property
    def signals(self) -> bool:
        """To be traced is a signal too."""
        tests = self.world.tests
        return bool(tests.signal_if_infected or tests.signal_if_susceptible or self.world.tracing)

    @property
    def tests_without_symptoms(self) -> bool:
        return (
            self.intervenes
            or self.testing.screening_per_day > 0
            or (self.signals and self.use.tests_signals)
            or self.asks("test", "daily_tests")
            or (self.asks("quarantine") and self.tracing.release_test_day is not None)
        )

    @property
    def tests(self) -> bool:
        return self.confirms or self.tests_without_symptoms

    @property
    def diagnoses(self) -> bool:
        known_at_first = self.world.initial_numbers().known_cases > 0
        return (
            self.comes_forward or self.world.stages.has_withdrawal or self.tests or known_at_first
        )

    @property
    def self_isolation(self) -> bool:
        return self.symptoms and self.testing.self_isolation_share > 0

    def weekly_without(self, keys: list[str]) -> bool:
        """Whether people would move a week at a time, with these keys at their defaults."""
        conditions = self.world.conditions
        for table, name in (key.split(".") for key in keys):
            if given := getattr(conditions, table):
                usual = type(given).model_fields[name].get_default(call_default_factory=True)
                given = given.model_copy(update={name: usual})
                conditions = conditions.model_copy(update={table: given})
        return bool(self.world.keeps_weeks(conditions))


# The population.

NO_NETWORK = Need(
    "no network",
    "a network brings its own people and contacts; to use these, leave the network out",
    lambda here: not here.network,
)
OWN_SIZE = Need(
    NO_NETWORK.what,
    NO_NETWORK.why,
    lambda here: not here.network or here.population.agents == here.world.agents,
)
OWN_CONTACTS = Need(
    "",
    NO_NETWORK.why,
    lambda here: not here.network or here.population.contacts != "town",
)
ANYONE_AT_HOME = Need(
    ORDERS.what,
    ORDERS.why,
    lambda here: here.anyone_at_home,
)
_SCALED_AWAY = (
    "there is one layer of contacts, whose transmission is scaled to R0; change R0, or set "
    "population.transmission_per_contact_day"
)
MEETINGS_COUNT = Need(
    "a town, tracing or a set hazard",
    _SCALED_AWAY,
    lambda here: here.town or here.world.tracing or not here.scaled_to_r0,
)
WEIGHTS_COUNT = Need(
    "two layers or a set hazard",
    _SCALED_AWAY,
    lambda here: len(here.world.contacts.layer_names) > 1 or not here.scaled_to_r0,
)
MODELS_TRANSMISSION = Need(
    "the model's transmission",
    "disease.r0 or population.transmission_per_contact_day sets the agents' transmission",
    lambda here: here.scaled_to_r0 and here.world.conditions.disease.r0 is None,
)
MATCHED_GROWTH = Need(
    "`disease.match_growth`",
    "disease.match_growth is false",
    lambda here: here.world.conditions.disease.match_growth,
)
HOUSEHOLDS = Need(
    "households",
    "nobody has a household; that takes a town, or a network with a layer called household or "
    "home (network.layer_column)",
    lambda here: here.world.contacts.has_households,
)


def _other_key(key: str, what: str, why: str) -> Need:
    table, name = key.split(".")
    return Need(
        what.format(f"`{name}`"),
        f"{key} {why}",
        lambda here: getattr(getattr(here.world.conditions, table), name, None),
    )


def switched_on(key: str) -> Need:
    return _other_key(key, "{}", "is not set; set that too")


def above_zero(key: str) -> Need:
    return _other_key(key, "{} above 0", "is 0; raise it")


# The disease and its diagnosis.


def _has_shaped_period(here: Situation) -> bool:
    disease = here.disease
    given = (disease.latent_days, disease.presymptomatic_days, disease.infectious_days or 1.0)
    return any(isinstance(days, float | int) and days > 0 for days in given)


SHAPED_PERIOD = Need(
    "a period given as a number",
    "each period has a distribution of its own; give a period as a number, its mean",
    _has_shaped_period,
)
LATENT_AT_FIRST = Need(
    "a paper's model with `latent_days`, and no `incubation_days`",
    "first cases can skip only a latent period that [disease] adds to a paper's model, and only if "
    "no onset is timed from infection",
    lambda here: here.world.stages.on_day_zero and not here.world.system,
)
MODELS_SIGNALS = Need(
    "a model with signals",
    "this model gives no signals of its own; those of [tracing] come in any case",
    lambda here: (
        here.world.epidemic.signal_if_infected or here.world.epidemic.signal_if_susceptible
    ),
)
SIGNALS_COUNT = Need(
    HEEDED.what,
    HEEDED.why,
    # Whether there are signals decides how a mean field approximates the reported cases.
    lambda here: HEEDED.met(here) or here.use.reads_cases,
)
_NO_SYMPTOMS = (
    "nobody shows symptoms; set disease.incubation_days, with disease.asymptomatic_share below 1"
)
SYMPTOMS = Need("symptoms", _NO_SYMPTOMS, lambda here: here.symptoms)
CASES_TO_REPORT = Need(
    "symptoms, or the model's own diagnoses",
    _NO_SYMPTOMS,
    lambda here: here.symptoms or here.world.own_stages.has_withdrawal,
)
COMING_FORWARD = Need(
    "cases who come forward",
    "testing.reporting_share is 0; raise it",
    lambda here: here.comes_forward,
)
NOT_ISOLATED_AT_ONSET = Need(
    "cases who are not isolated at onset anyway",
    "everyone with symptoms is diagnosed and isolates at once anyway; lower "
    "testing.reporting_share, or set testing.reporting_delay_days",
    lambda here: not here.reports_at_onset or here.testing.compliance < 1,
)
FALSE_POSITIVES = Need(
    "`specificity` below 1",
    "no test is falsely positive; lower testing.specificity",
    lambda here: here.testing.specificity < 1,
)
_NO_ISOLATION = (
    "nobody is diagnosed, or told to isolate; set disease.incubation_days or "
    "testing.screening_per_day"
)
TOLD_TO_ISOLATE = Need(
    "diagnoses, or orders to isolate",
    _NO_ISOLATION,
    lambda here: here.diagnoses or (here.signals and here.use.isolates_signals),
)
ISOLATED_CASES = Need(
    "diagnoses", _NO_ISOLATION, lambda here: here.diagnoses or here.self_isolation
)
ANYONE_ISOLATES = Need(
    "`compliance` or `self_isolation_share`",
    "testing.compliance is 0; raise it",
    lambda here: here.testing.compliance or here.self_isolation or here.intervenes,
)

# Tracing. Where a programme finds nobody, the keys that would make it find someone still count.

ANY_DEPTH = above_zero("tracing.depth")
COMPLYING = above_zero("tracing.compliance")
ANY_MEANS = Need(
    "a way to find contacts",
    "tracers have no way to find anyone; raise tracing.coverage or tracing.app_uptake",
    lambda here: here.tracing and here.tracing.model_copy(update={"depth": 1}).finds_anyone,
)
ASKING_FOR_CONTACTS = Need(
    INTERVIEWS.what,
    INTERVIEWS.why,
    # To name a layer can start a programme, which changes the order of a step's events.
    lambda here: here.interviews or not here.tracing.coverage,
)
OTHER_LAYERS = Need(
    "a layer outside `coverage_by_layer`",
    "tracing.coverage_by_layer names every layer; leave one out",
    lambda here: (
        not here.world.tracing
        or set(here.world.contacts.layer_names) - set(here.tracing.coverage_by_layer)
    ),
)
TRACERS_FIND = Need(
    "`coverage`",
    "interviews find nobody; raise tracing.coverage",
    lambda here: here.tracers_find,
)
RECENT_CONTACTS = Need(
    "interviews or the app",
    "neither interviews nor the app find anyone; raise tracing.coverage, tracing.interview_share "
    "or tracing.app_uptake",
    lambda here: here.tracers_find or here.tracing.app_uptake,
)
BACKWARD = Need(
    "backward tracing",
    'tracing.direction is "forward"; make it "backward" or "both"',
    lambda here: here.tracing.direction != "forward",
)
LASTING_REQUEST = Need(
    "an `action` that lasts",
    'tracing.action is "test", which is over at once; choose another action',
    lambda here: here.tracing.action != "test",
)
QUARANTINE = Need(
    "quarantine",
    'contacts are not quarantined; set tracing.action = "quarantine"',
    lambda here: here.tracing.action == "quarantine",
)
SOME_DAYS = Need(
    "`quarantine_days`",
    "tracing.quarantine_days is 0; raise it",
    lambda here: (
        here.tracing.action == "test" or distribution(here.tracing.quarantine_days).longest > 0
    ),
)
MONITORING_HELPS = Need(
    "",
    "monitoring finds no case sooner; it takes symptoms (disease.incubation_days), and a "
    "testing.reporting_share below 1 or a testing.reporting_delay_days",
    lambda here: here.tracing.action != "monitor" or (here.symptoms and not here.reports_at_onset),
)
DIAGNOSES_BY_SYMPTOMS = Need(
    "diagnoses from symptoms alone",
    "nobody is diagnosed from symptoms alone; set disease.incubation_days, without "
    "testing.confirm_symptoms",
    lambda here: (
        here.world.stages.has_withdrawal
        or (here.comes_forward and not (here.confirms and here.tracing.on_positive_test))
    ),
)
POSITIVES_WITHOUT_SYMPTOMS = Need(
    "",
    "every positive test confirms symptoms, which start tracing anyway; see tracing.on_symptoms",
    lambda here: (
        here.tests_without_symptoms or here.testing.specificity < 1 or not here.tracing.on_symptoms
    ),
)

# What a policy is told, and the clock.

SEES_STATE = Need(
    "a policy that sees the true shares",
    "no policy looks at the true shares; 'optimal' does, as does a threshold rule with "
    'trigger = "infected"',
    lambda here: here.use.sees_state,
)
WEEKS = Need(
    "a model that would move weekly",
    "people move in continuous time anyway; only a weekly model's do not, until a town, a "
    "network, tracing or a natural history is added",
    lambda here: here.weekly_without(["simulation.continuous_time"]),
)
STEP_COUNTS = Need(
    "",
    "orders are daily anyway, and nobody is tested or traced; set a shorter step",
    lambda here: (
        here.world.step_days != 1
        or here.tests
        or here.world.tracing
        or (here.signals and here.use.isolates_signals)
        or here.weekly_without(["simulation.step_days"])
    ),
)
