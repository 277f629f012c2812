"""Everything about the agents that a scenario can set. Each class is one table of the file.

A key's annotation says what it needs in order to have an effect.
"""

from collections.abc import Iterable, Sized
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from abm import needs
from planner.costs import Costs
from planner.durations import Duration, LongDuration, Offset, distribution
from planner.measures.settings import Measure
from planner.needs import INTERVIEWS, TESTS, TOWN, TRACING
from planner.settings import NonNegative, Positive, Settings, Share
from planner.surveillance.settings import READER, Surveillance

Days = Annotated[float, Field(ge=0, le=365)]
GroupSize = Annotated[float, Field(ge=1, le=5000)]
ByDay = Annotated[
    Annotated[Share, Tag("[share]")]
    | Annotated[tuple[Share, ...], Field(min_length=1, max_length=366), Tag("[list]")],
    Discriminator(lambda value: "[list]" if isinstance(value, list | tuple) else "[share]"),
]
Matrix = tuple[tuple[NonNegative, ...], ...]


class Population(Settings):
    """Who the people are, and how they meet."""

    agents: Annotated[int, Field(ge=1, le=2_000_000_000), needs.OWN_SIZE] = 100_000
    """Number of people. A network brings its own."""
    contacts: Annotated[str, needs.OWN_CONTACTS] = "mixed"
    """`"mixed"`, `"town"`, or the path of a network file."""
    assignment: Annotated[
        Literal["rotating", "persistent"],
        needs.ANYONE_AT_HOME,
        needs.above_zero("population.compliance"),
    ] = "rotating"
    """Whether those sent home are drawn afresh at each step, or are always the same people."""
    compliance: Annotated[Share, needs.ANYONE_AT_HOME] = 1.0
    """Share of people who obey orders to stay home."""
    meetings_per_day: Annotated[
        float, Field(ge=0, le=1000), needs.NO_NETWORK, needs.MEETINGS_COUNT
    ] = 10.0
    """Strangers met each day, in a mixed population or a town's community. Tracers seek them."""
    layer_weights: Annotated[dict[str, NonNegative], needs.WEIGHTS_COUNT] = Field(
        default_factory=dict
    )
    """Transmission of a day's contact by layer. A town has household 3, work 0.6, school 0.6 and
    community 0.3; a network's layers have 1."""
    transmission_per_contact_day: Annotated[float, Field(ge=0, le=100)] | None = None
    """The daily hazard across a contact of weight 1. If unset, it is scaled to the model's R0."""


UK_AGE_SHARES = (0.118, 0.113, 0.126, 0.137, 0.127, 0.135, 0.107, 0.086, 0.051)
FATALITY_PCT = (0.00161, 0.00695, 0.0309, 0.0844, 0.161, 0.595, 1.93, 4.28, 7.8)


class Town(Settings):
    """The households, workplaces and schools of `contacts = "town"`."""

    # Households: UK Office for National Statistics. Ages: UN World Population Prospects, UK.
    # Fatality: Verity et al., Lancet Infectious Diseases, 2020.
    household_sizes: tuple[NonNegative, ...] = (0.27, 0.36, 0.16, 0.15, 0.04, 0.02)
    """Shares of households with 1, 2, ... people. The default is the United Kingdom's."""
    age_bands: tuple[NonNegative, ...] = (0, 10, 20, 30, 40, 50, 60, 70, 80)
    """The lowest age in each band of `age_shares`. The last band is ten years wide."""
    age_shares: tuple[NonNegative, ...] = UK_AGE_SHARES
    """Share of people in each band. The default is the United Kingdom's."""
    workplace_size: Annotated[GroupSize, needs.above_zero("town.employed_share")] = 12.0
    """Mean number of people who work together."""
    employed_share: Share = 0.75
    """Share of people aged 18 to 64 who have a workplace."""
    class_size: GroupSize = 20.0
    """Mean size of a school class. Everyone aged 5 to 17 is in one."""
    mixing_bands: Annotated[tuple[NonNegative, ...], needs.switched_on("town.age_mixing")] = ()
    """The lowest age in each band of `age_mixing`."""
    age_mixing: dict[Literal["home", "work", "school", "other"], Matrix] = Field(
        default_factory=dict
    )
    """For each setting, the daily contacts of someone in the row's band with the column's band."""
    fatality_by_age: bool = False
    """Whether fatality follows `fatality_profile`, scaled to keep the model's average."""
    fatality_bands: Annotated[
        tuple[NonNegative, ...], needs.switched_on("town.fatality_by_age")
    ] = (0, 10, 20, 30, 40, 50, 60, 70, 80)
    """The lowest age in each band of `fatality_profile`."""
    fatality_profile: Annotated[
        tuple[NonNegative, ...], needs.switched_on("town.fatality_by_age")
    ] = FATALITY_PCT
    """Relative fatality in each band. The default is from Verity et al. (2020)."""

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        for name in ("household_sizes", "age_shares", "fatality_profile"):
            if sum(getattr(self, name)) <= 0:
                raise ValueError(f"{name} needs at least one positive number")
        tables: list[tuple[str, str, list[Sized]]] = [
            ("age_bands", "age_shares", [self.age_shares]),
            ("fatality_bands", "fatality_profile", [self.fatality_profile]),
        ]
        for setting, matrix in self.age_mixing.items():
            tables.append(("mixing_bands", f"age_mixing.{setting}", [matrix, *matrix]))
        for bands_name, name, rows in tables:
            bands = getattr(self, bands_name)
            if (
                not 0 < len(bands) <= 120
                or any(b <= a for a, b in pairwise(bands))
                or bands[-1] > 120
            ):
                raise ValueError(f"{bands_name} must be a rising list of ages up to 120")
            if any(len(row) != len(bands) for row in rows):
                raise ValueError(
                    f"{name} needs one entry for each of the {len(bands)} {bands_name}"
                )
        for setting, matrix in self.age_mixing.items():
            if not any(map(any, matrix)):
                raise ValueError(f"age_mixing.{setting} has no contacts")
        return self


class NaturalHistory(Settings):
    """Realism that the papers leave out. By default there is none."""

    r0: Annotated[float, Field(ge=0, le=100)] | None = None
    """The agents' R0, in place of the model's. The planner and its mean field keep their own."""
    match_growth: Annotated[bool, needs.MODELS_TRANSMISSION] = False
    """Whether the agents keep the model's early growth rate, rather than its R0, whatever their
    natural history and contacts. `calibrate` sets it, since growth is what reports show."""
    fitted_latent_days: Annotated[Duration, needs.MODELS_TRANSMISSION, needs.MATCHED_GROWTH] = 0.0
    """The latent period with which the model's R0 gives that growth rate."""
    fitted_infectious_days: Annotated[
        Positive | None, needs.MODELS_TRANSMISSION, needs.MATCHED_GROWTH
    ] = None
    """Likewise the infectious period, if it is not the model's."""
    latent_days: Duration = 0.0
    """Time from infection to becoming infectious."""
    infectious_days: Duration | None = None
    """The agents' infectious period, in place of the model's. R0 stays as it is."""
    incubation_days: Duration | None = None
    """Time from infection to symptoms, which come even if the infection has ended by then."""
    presymptomatic_days: LongDuration | None = None
    """Time from becoming infectious to symptoms, which come only if the infection lasts that long.
    If this and `incubation_days` are unset, the model's own symptoms apply."""
    transmission_time_days: Offset | None = None
    """Time from the onset of symptoms to each transmission, which may be negative. If unset,
    infectiousness is level."""
    duration_shape: Annotated[float, Field(ge=0.1, le=1e6), needs.SHAPED_PERIOD] = 1.0
    """Gamma shape of the latent, presymptomatic and infectious periods, where a number gives their
    mean. 1 is exponential."""
    asymptomatic_share: Share = 0.0
    """Share of cases that never show symptoms."""
    asymptomatic_infectiousness: Annotated[
        NonNegative, needs.above_zero("disease.asymptomatic_share")
    ] = 1.0
    """Their infectiousness, relative to other cases."""
    dispersion: Annotated[float, Field(ge=0.01)] | None = None
    """The gamma shape of cases' daily infectiousness. Uneven durations add to its spread."""
    offspring_dispersion: Annotated[float, Field(ge=0.01)] | None = None
    """Superspreading: the k of the negative binomial number that a case infects, as papers publish
    it. Smaller is more uneven."""
    imports_per_day: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """People exposed from outside each day. Those who are susceptible become infected."""
    initial_infectious_share: Annotated[Share, needs.LATENT_AT_FIRST] = 0.0
    """Share of the cases on day 0 that are past their latent period. The rest are just infected."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for one, other in (
            ("incubation_days", "presymptomatic_days"),
            ("offspring_dispersion", "dispersion"),
        ):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"{one} and {other} say the same thing in two ways; keep one")
        if self.transmission_time_days is not None and not self.sets_onset:
            raise ValueError("transmission_time_days counts from onset; set incubation_days too")
        if self.infectious_days is not None and distribution(self.infectious_days).mean == 0:
            raise ValueError("infectious_days must have a mean above 0")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether a case runs the model's own course."""
        kept = self.model_dump(include={"r0", "match_growth", "imports_per_day"})
        return self == NaturalHistory(**kept)

    @property
    def sets_onset(self) -> bool:
        return self.incubation_days is not None or self.presymptomatic_days is not None


class Testing(Settings):
    """How cases are found and isolated. The defaults are the papers' perfect world."""

    __test__ = False  # Not a class of tests, whatever pytest makes of the name.

    sensitivity: Annotated[ByDay, TESTS] = 1.0
    """Chance that an infectious person tests positive. A list gives it for any infected person, by
    day since infection; its last value holds until the infection ends."""
    specificity: Annotated[Share, TESTS] = 1.0
    """Chance that anyone else tests negative."""
    delay_days: Annotated[Duration, TESTS] = 0.0
    """Wait for a result. People carry on meanwhile."""
    capacity_per_day: Annotated[NonNegative | None, TESTS] = None
    """Most tests in a day. Places go at random, and the rest queue until the week ends."""
    screening_per_day: Annotated[float, Field(ge=0, le=100)] = 0.0
    """Rate at which any undiagnosed person is tested, with or without a signal."""
    model_signals: Annotated[bool, needs.MODELS_SIGNALS, needs.SIGNALS_COUNT] = True
    """Whether people get the model's own signals, as well as those from tracing."""
    self_isolation_share: Annotated[Share, needs.SYMPTOMS, needs.NOT_ISOLATED_AT_ONSET] = 0.0
    """Share of people with symptoms who isolate on their own, until recovery or a negative test."""
    self_isolation_delay_days: Annotated[
        Duration,
        needs.SYMPTOMS,
        needs.above_zero("testing.self_isolation_share"),
        needs.NOT_ISOLATED_AT_ONSET,
    ] = 0.0
    """Time from symptoms to that isolation."""
    reporting_share: Annotated[Share, needs.CASES_TO_REPORT] = 1.0
    """Share of people with symptoms who come forward, to be diagnosed or tested."""
    reporting_delay_days: Annotated[
        Duration, needs.CASES_TO_REPORT, needs.above_zero("testing.reporting_share")
    ] = 0.0
    """Time from symptoms to coming forward."""
    confirm_symptoms: Annotated[bool, needs.SYMPTOMS, needs.COMING_FORWARD] = False
    """Whether those who come forward are diagnosed only by a positive test."""
    compliance: Annotated[Share, needs.TOLD_TO_ISOLATE] = 1.0
    """Share of people who isolate when they are diagnosed or ordered to."""
    isolation_days: Annotated[
        Duration, TESTS, needs.FALSE_POSITIVES, needs.above_zero("testing.compliance")
    ] = 14.0
    """Isolation after a positive result for someone who is not infected. Cases stay until well."""
    isolate_at_home: Annotated[
        bool, needs.HOUSEHOLDS, needs.ISOLATED_CASES, needs.ANYONE_ISOLATES
    ] = True
    """Whether isolated cases still meet their household."""


class Tracing(Settings):
    """A contact-tracing programme. Leave the table out for none."""

    coverage: Annotated[Share, needs.ANY_DEPTH, needs.ASKING_FOR_CONTACTS, needs.OTHER_LAYERS] = 0.6
    """Chance that tracers find a contact."""
    coverage_by_layer: Annotated[dict[str, Share], needs.ANY_DEPTH, needs.ASKING_FOR_CONTACTS] = (
        Field(default_factory=dict)
    )
    """Replaces `coverage` in the named layers, such as household, work, school or community."""
    interview_share: Annotated[Share, TRACING] = 1.0
    """Share of cases whom the tracers reach for an interview."""
    interview_delay_days: Annotated[Duration, TRACING, INTERVIEWS] = 0.0
    """From the diagnosis to the interview."""
    delay_days: Annotated[Duration, TRACING, INTERVIEWS, needs.TRACERS_FIND] = 2.0
    """From the interview to notifying each contact."""
    direction: Annotated[Literal["forward", "backward", "both"], TRACING, needs.RECENT_CONTACTS] = (
        "forward"
    )
    """Forward seeks whom a case may have infected; backward seeks who infected them."""
    lookback_days: Annotated[float, Field(gt=0, le=60), TRACING, needs.RECENT_CONTACTS] = 5.0
    """Forward tracing covers this many days before the interview."""
    backward_days: Annotated[
        float, Field(gt=0, le=60), TRACING, needs.RECENT_CONTACTS, needs.BACKWARD
    ] = 9.0
    """Backward tracing covers this many days before those."""
    finds_infector: Annotated[bool, TRACING] = True
    """Whether a case's own infector can be among the contacts found. Branching models of forward
    tracing leave them out."""
    depth: Annotated[int, Field(ge=0, le=10), needs.ANY_MEANS] = 1
    """1 traces contacts, 2 their contacts too, and so on."""
    app_uptake: Annotated[Share, needs.ANY_DEPTH] = 0.0
    """Share with the app. If both people have it, a contact is notified at once."""
    capacity_per_day: Annotated[
        NonNegative | None, TRACING, needs.above_zero("tracing.interview_share")
    ] = None
    """Most interviews in a day. The rest are never held; the app and households need none."""
    household_quarantine: Annotated[bool, needs.ANY_DEPTH, needs.HOUSEHOLDS] = False
    """Whether a case's household is notified at once, whatever the coverage."""
    action: Annotated[
        Literal["quarantine", "monitor", "test", "daily_tests"],
        TRACING,
        needs.COMPLYING,
    ] = "quarantine"
    """What a contact is asked to do: stay away; isolate and report as soon as symptoms show; take
    one test; or take a test every day in place of quarantine."""
    quarantine_days: Annotated[
        Duration,
        TRACING,
        needs.COMPLYING,
        needs.LASTING_REQUEST,
        needs.MONITORING_HELPS,
    ] = 14.0
    """Length of the quarantine, monitoring or daily tests, from notification. With 0, being traced
    is only a signal."""
    compliance: Annotated[Share, TRACING, needs.SOME_DAYS, needs.MONITORING_HELPS] = 1.0
    """Chance that a notified person does as asked."""
    dropout_per_day: Annotated[
        Share,
        TRACING,
        needs.COMPLYING,
        needs.LASTING_REQUEST,
        needs.SOME_DAYS,
        needs.MONITORING_HELPS,
    ] = 0.0
    """Daily chance of giving up early."""
    release_test_day: Annotated[
        Annotated[float, Field(gt=0, le=365)] | None,
        TRACING,
        needs.COMPLYING,
        needs.QUARANTINE,
    ] = None
    """Day of quarantine on which a test is taken. A negative result ends the quarantine."""
    on_symptoms: Annotated[bool, TRACING, needs.DIAGNOSES_BY_SYMPTOMS] = True
    """Whether a diagnosis from symptoms starts tracing."""
    on_positive_test: Annotated[bool, TRACING, TESTS, needs.POSITIVES_WITHOUT_SYMPTOMS] = True
    """Whether a positive test starts tracing."""

    @model_validator(mode="after")
    def _check_release(self) -> Self:
        longest = distribution(self.quarantine_days).longest
        if self.release_test_day is not None and self.release_test_day >= longest:
            raise ValueError("release_test_day must come before the end of quarantine_days")
        return self

    @property
    def finds_anyone(self) -> bool:
        return self.reaches(households=True)

    def reaches(self, households: bool) -> bool:
        """Whether it finds anyone, among people who have `households` or have none."""
        means = (self.coverage, *self.coverage_by_layer.values(), self.app_uptake)
        return self.depth > 0 and ((households and self.household_quarantine) or any(means))


class Observing(Settings):
    """What the policy is told about the agents. By default it is the truth."""

    delay_days: Days = 0.0
    """The policy sees the state of this many days ago."""
    survey_size: Annotated[int, Field(ge=1)] | None = None
    """The policy sees the state only through a random survey of this many living people."""


class Running(Settings):
    """How many runs, how long and how fine."""

    replicates: Annotated[int, Field(ge=1, le=1_000_000)] = 20
    """Runs of each policy."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Fixes every random stream, and the layout of a town."""
    days: Annotated[Positive, Field(le=36_500)] | None = None
    """Length of a run. If unset, it is the model's horizon."""
    step_days: Annotated[Annotated[float, Field(ge=0.01, le=1)] | None, needs.STEP_COUNTS] = None
    """Time between orders, rotations and rounds of testing and tracing: 1, 0.5, 0.25 and so on. If
    unset, orders are daily, and tests and tracers keep exact time."""
    continuous_time: Annotated[bool, needs.WEEKS] = False
    """Whether the agents of a weekly model leave its weeks, even where nothing else makes them."""

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.step_days and abs(round(1 / self.step_days) * self.step_days - 1) > 1e-9:
            raise ValueError(f"step_days is {self.step_days:g}; it must divide a day, as 0.25 does")
        return self


class Conditions(Settings):
    """The tables of a scenario that concern the agents."""

    population: Population = Population()
    """Who the people are, and how they meet."""
    town: Annotated[Town, TOWN] = Town()
    """The households, workplaces and schools of a town."""
    disease: NaturalHistory = NaturalHistory()
    """The natural history of a case."""
    testing: Testing = Testing()
    """How cases are found and isolated."""
    tracing: Tracing | None = None
    """The contact-tracing programme, if there is one."""
    observation: Annotated[Observing, needs.SEES_STATE] = Observing()
    """What the policy is told."""
    surveillance: Annotated[Surveillance, READER] = Surveillance()
    """The daily reports that a policy gets."""
    simulation: Running = Running()
    """How many runs, how long and how fine."""
    costs: Costs = Costs()
    """The prices that give `cost_per_person`."""

    @model_validator(mode="after")
    def _check_transmission(self) -> Self:
        if self.disease.r0 is not None and self.population.transmission_per_contact_day is not None:
            raise ValueError(
                "disease.r0 and population.transmission_per_contact_day both set transmission; "
                "keep one"
            )
        return self

    @property
    def timed_in_days(self) -> bool:
        """Whether a weekly model's agents have to leave its weeks, whoever they meet."""
        disease, testing = self.disease, self.testing
        return bool(
            self.simulation.step_days is not None
            or self.simulation.continuous_time
            or self.population.transmission_per_contact_day is not None
            or not disease.is_plain
            or testing.reporting_delay_days != 0
            or testing.self_isolation_share
            or testing.confirm_symptoms
            or (self.tracing and self.tracing.finds_anyone)
        )

    def under(self, measures: Iterable[Measure], where: str = "a measure's ") -> Self:
        """With these measures' keys in place of its own. Of two measures, the later holds."""
        changes: dict[str, dict[str, Any]] = {}
        for measure in measures:
            for table, keys in measure.programme.items():
                own = getattr(self, table)
                changes.setdefault(table, dict(own or ())).update(keys)
        kinds: dict[str, type[Settings]] = {"testing": Testing, "tracing": Tracing}
        tables = {name: kinds[name].parse(keys, where + name) for name, keys in changes.items()}
        return self.model_copy(update=tables)
