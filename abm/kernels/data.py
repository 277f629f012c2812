"""Everything that the kernels read and write. Times are in days unless a name says steps."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import Word, Words
from planner.trajectory import DETAIL, OF_MEASURES, PATH_COLUMNS, Floats

Record = np.record
Records = NDArray[Any]

# The rows of `People.sets`. The first two are also those of `TracingHistory.whereabouts`.
HOME = 0
AWAY = 1  # Isolated or quarantined: meets nobody outside the household, and produces nothing.
ALIVE = 2
SUSCEPTIBLE = 3
INFECTED = 4
LATENT = 5
KNOWN = 6  # Diagnosed while infected, or known to be immune afterwards.
ISOLATED = 7  # Diagnosed or self-isolating, and staying away until recovery.
QUARANTINED = 8  # Staying away until a set date.
SYMPTOMATIC = 9  # Infected, and past the onset of symptoms.
SIGNALLED = 10  # Has had a signal this week.
NEW_SIGNAL = 11
WANTS_TEST = 12
RELEASE_IF_NEGATIVE = 13
TO_CONFIRM = 14  # Wants a test because of symptoms.
TESTED_DAILY = 15
TRACED = 16  # Has ever been notified.
IGNORES_ORDERS = 17
IGNORES_ISOLATION = 18
HAS_APP = 19
KEPT_HOME = 20  # By a measure or an intervention, in this step.
CLOSED_OUT = 21  # Their school or workplace is closed. They still meet people elsewhere.
VACCINATED = 22
PROTECTED = 23  # Immune by a dose.
NEWLY_DIAGNOSED = 24  # In the latest step, with the false positives.
FALSELY_DIAGNOSED = 25  # Then, or in a quarantine that has lasted since.
CAME_OR_WENT = 26  # In discrete time, has an entry in `People.absence`.
SET_COUNT = 27

# The last axis of `Tallies.confined`.
BY_ORDER = 0
BY_MEASURE = 1
OTHERWISE = 2

# The rows of `People.roles`.
EMPLOYED = 0
PUPIL = 1
NO_ROLE = 2  # It has no row.

# The first rows of `Durations.rows`. Those of the stages follow.
TRANSMISSION_TIME = 0
SELF_ISOLATION_DELAY = 1
REPORTING_DELAY = 2
RESULT_DELAY = 3
ISOLATION_LENGTH = 4
INTERVIEW_DELAY = 5
NOTICE_DELAY = 6
QUARANTINE_LENGTH = 7

ACTIONS = ("quarantine", "monitor", "test", "daily_tests")
QUARANTINE, MONITOR, TEST_ONCE, TEST_DAILY = range(len(ACTIONS))

NONE = -1
"""In place of a stage, a row or a place in a list."""

BLOCK_CASES = 256
BLOCK_EVENTS = 32

OUTSIDE = -1
"""The infector and the layer of a first or imported case. The pool's layer comes last."""

DURATION = np.dtype(
    [("mean", np.float64), ("shape", np.float64), ("start", np.int64), ("knots", np.int64)]
)
"""A gamma distribution, fixed if its shape is infinite; or, with `knots`, a table of quantiles."""
STAGE = np.dtype(
    [
        ("infectiousness", np.float64),
        ("duration", np.int32),
        ("time_to_onset", np.int32),
        ("draw", np.int32),
        ("part", np.int32),
        ("latent", np.bool_),
        ("symptomatic", np.bool_),
        ("withdrawn", np.bool_),
        ("ill", np.bool_),
        ("in_hospital", np.bool_),
    ],
    align=True,
)
"""A `Stage` of `abm.disease.stages`, with its distributions as rows of `Durations`."""
INFECTION = np.dtype(
    [
        ("day", np.float32),
        ("infector", np.int32),
        ("episodes", np.uint16),
        ("layer", np.int8),
        ("diagnosed", np.uint8),  # Bit k is for the infection k before this one.
    ],
    align=True,
)
NEW_INFECTION = np.dtype(
    [("person", np.int32), ("day", np.float32), ("infector", np.int32), ("layer", np.int32)]
)
CASE = np.dtype(
    [
        ("person", np.int32),
        ("contacts_made", np.uint32),
        ("contact_rate", np.float32),
        ("next_contact", np.float32),
        ("diagnosis_day", np.float32),
        ("stage_ends", np.float32),
        ("stage", np.int32),
    ],
    align=True,
)
SCHEDULE = np.dtype([("progress", np.float64), ("origin", np.float32), ("extent", np.float32)])
"""Where a case's contacts fall, when their expected number does not depend on its duration.

`progress` runs from 0 to 1. Timed from onset, `origin` is the onset and `extent` the share of the
profile that lay before the case was infectious. Otherwise they are the stage's start and length.
"""
STATUS = np.dtype(
    [
        ("release_day", np.float32),  # From an order or a false positive.
        ("request_ends", np.float32),  # From the tracers.
        ("notified_at", np.uint32),  # Tells one moment from another.
        ("away_changed", np.float32),
        ("died_day", np.float32),
        ("notices", np.uint16),
        ("request", np.uint16),  # The number of the latest notice that was followed.
        ("referrals", np.uint16),
        ("interviews", np.uint16),
        ("cleared", np.uint16),  # The latest infection whose symptoms had a negative test.
        ("action", np.uint8),  # What the latest request asked for.
    ],
    align=True,
)
EVENT = np.dtype([("key", np.uint64), ("person", np.int32), ("stamp", np.int32)])
"""The key holds the time within a step, and the kind. The stamp says which infection, request or
level of tracing it is about, which slot in the list of cases, or which row of `Durations`."""
COUNTERS = np.dtype(
    [
        ("step", np.int64),  # The step whose events have been sorted.
        ("placed_step", np.int64),  # The last whose whereabouts have been noted.
        ("in_order", np.int64),
        ("handled", np.int64),
        ("in_heap", np.int64),
        ("blocks_in_use", np.int64),
        ("blocks_touched", np.int64),
        ("free_block", np.int64),
        ("awaiting_test", np.int64),
        ("test_is_booked", np.int64),
        ("last_test_place", np.int64),
        ("screenings", np.int64),
        ("next_screening", np.float64),
        ("interviews_left", np.int64),
    ]
)
TOTALS = np.dtype(
    [
        ("ill", np.int64),
        ("ends_less_onsets", np.float64),  # Of every illness so far, in days.
        ("illness_days", np.float64),  # Those that are already in the records.
        ("frailty", np.float64),  # Of the cases that are not latent.
        ("seeding", np.int64),  # Whether new cases are the model's own of day 0.
    ]
)
LINE = np.dtype(
    [
        ("person", np.int32),
        ("infector_line", np.int32),
        ("previous_line", np.int32),  # The same person's infection before this one.
        ("layer", np.int8),
        ("symptomatic", np.bool_),
        ("died", np.bool_),
        ("infected_day", np.float64),
        ("onset_day", np.float64),  # As drawn, even if it is never reached or never shows.
        ("diagnosed_day", np.float64),
        ("notified_day", np.float64),
        ("ended_day", np.float64),
    ],
    align=True,
)
AGENT_COLUMNS = (
    "diagnoses",
    "traced",
    "quarantined",
    "signals_susceptible",
    "signals_infected",
    "unsignalled_susceptible",
    "unsignalled_infected",
    *DETAIL,
    "positives",
    *OF_MEASURES,
    "pupils_kept_home",
    "others_kept_home",
)
"""What only the agents record. The unsignalled are the people who could have had a signal."""
RECORD = np.dtype([(name, np.float64) for name in (*PATH_COLUMNS, *AGENT_COLUMNS)])


class Traits(NamedTuple):
    """The chance of each lasting trait."""

    obeys_orders: float
    obeys_isolation: float
    has_app: float


class InitialNumbers(NamedTuple):
    """How many people, taken at random, start in each state."""

    unknown_cases: int
    known_cases: int
    immune: int


class Timing(NamedTuple):
    exact: bool
    """Whether tests and tracers act at any moment, and not at the start of a step."""
    queued: bool
    """Whether anything happens after a delay, so that there are events to keep."""
    ordered: bool
    """Whether the cases, too, take their turns in the queue."""


class Durations(NamedTuple):
    rows: Records
    chances: Floats
    days: Floats
    """With `chances`, the knots of every table of quantiles. Between them it is linear."""


class Spread(NamedTuple):
    """How much cases differ in what they transmit. Each has a multiplier of its own, of mean 1."""

    shape: float = math.inf
    other_shape: float = math.inf
    """The multiplier is a scaled beta of these two shapes, or a gamma if this one is infinite."""
    by_duration: float = 1.0
    """At 1, the multiplier acts on daily infectiousness. Otherwise this share of a stage's total
    follows its length, and the multiplier acts on the rest."""


class Disease(NamedTuple):
    """The natural history of an infection."""

    stages: Records
    following: Floats
    """[group, k] holds the cumulative chances of the stage after stage k. With the chance that is
    left, the infection ends. The last two rows are for a new case, and for one of day 0."""
    fatality_by_stage: Floats
    """[group, stage] in a declared model, where it replaces `fatality`. Otherwise it is empty."""
    spread: Spread
    timed_from_onset: bool
    onset_is_certain: bool
    """Whether symptoms come even if the infection has ended by then."""
    has_onset: bool
    has_latency: bool
    load_per_case: float
    """The model's infectious period over the agents'. Shorter cases bring deaths faster."""
    fatality: float
    fatality_slope: float
    waning_per_day: float
    replaces_dead: bool
    """Whether newcomers take their places, at the rate of waning."""
    imports_per_day: float


class Mixing(NamedTuple):
    """How orders and whereabouts shape meetings."""

    transmission_per_day: float
    """For each unit of edge weight, or of the pool's weight."""
    by_place: tuple[float, float, float]
    """The share of meetings that remain when none, one or both of two people are at home."""
    by_share: bool
    """Whether the pool's meetings are all with people present, however few those are."""
    weekly: bool
    """Whether infection and recovery happen once a step, as in a discrete-time model."""
    linear: bool
    """Whether a weekly exposure x infects with chance min(1, x), and not 1 - exp(-x)."""
    rotating: bool
    status_is_public: bool
    recovery_is_known: bool
    isolate_at_home: bool


class Tests(NamedTuple):
    self_isolation_share: float
    reporting_share: float
    confirm_symptoms: bool
    signalling: bool
    """Whether anyone could have a signal or a test."""
    signal_if_susceptible: float
    signal_if_infected: float
    screening_per_day: float
    sensitivity: Floats
    """By day since infection. The last value holds until the infection ends."""
    detects_latent: bool
    specificity: float
    capacity_per_day: float
    week_steps: int
    isolation_row: int = ISOLATION_LENGTH
    """Of `Durations`. A false positive keeps that of its test, however late its result."""


class Tracers(NamedTuple):
    depth: int = 0
    """Zero when there is no tracing."""
    on_symptoms: bool = False
    on_positive_test: bool = False
    household_quarantine: bool = False
    alerts: bool = False
    """Whether the app or a household could notify anyone."""
    newest_days: float = 0.0
    oldest_days: float = 0.0
    """Contacts are sought from this many days ago to `newest_days` ago."""
    finds_infector: bool = True
    interview_share: float = 1.0
    capacity_per_day: float = 0.0
    action: int = QUARANTINE
    release_test_day: float = math.inf
    compliance: float = 1.0
    dropout_rate: float = 0.0


class ContactLayers(NamedTuple):
    """Standing contacts, as layers of groups or of edges. Arrays that do not apply are empty."""

    spans: NDArray[np.int32]
    """[person, layer] gives the start and the length of that person's list in `members`.

    The members of a group share one list, which includes themselves.
    """
    members: NDArray[np.int32]
    cumulative: NDArray[np.float32]
    """The running total of edge weights within each list."""
    days: Words
    """For timed edges, a bit for each day of the cycle on which the pair meets."""
    cycle_days: int
    layer_weight: Floats
    is_household: NDArray[np.bool_]


class Pool(NamedTuple):
    """Meetings with strangers, by age band. With one band, `band` and `by_band` are empty."""

    meetings_per_day: Floats
    weight: float
    partner_band: Floats
    """Row b holds the cumulative chances of the band that someone in band b meets."""
    band: NDArray[np.uint8]
    band_start: NDArray[np.int64]
    by_band: NDArray[np.int32]


class Measures(NamedTuple):
    """What measures and interventions have set for a step. An array is empty until it is needed."""

    keep_home: bool
    """Whether anyone has ever been in `KEPT_HOME` or `CLOSED_OUT`, or the community closed."""
    transmits: Floats
    """For each layer and then the pool, the chance that an infectious contact is not thinned."""
    risk: NDArray[np.float32]
    """Each person's factor on that chance."""
    closed: Floats
    """The share of each layer that is closed."""
    in_groups: bool
    """Whether whole groups close, and not single edges."""
    community: int
    """The layer whose closure costs nobody their work or school, or `NONE`."""


class Tallies(NamedTuple):
    """Counts by layer and by age band. Without ages there are no bands."""

    infections: NDArray[np.int64]
    """From outside, and then in each layer."""
    bands: Words
    """A row of people for each."""
    deaths: NDArray[np.int64]
    confined: Floats
    """[step, band] holds the mean numbers at home `BY_ORDER` and `BY_MEASURE`, and those confined
    `OTHERWISE`."""


class Groups(NamedTuple):
    """Those of a declared model. In any other, every array is empty."""

    group: NDArray[np.uint8]
    members: Words
    in_order: NDArray[np.int32]
    starts: NDArray[np.int64]
    """These four are a `Membership` of `abm.population.groups`."""
    effectiveness: Floats
    setting_shares: Floats
    """[layer, group, other group, setting]."""
    load: Floats
    """[group, part]."""
    fatality_rise: float
    efficacy: float
    on_day_zero: NDArray[np.int64]
    """For each group, how many cases and how many immune."""
    home: Floats
    part: Floats
    lost: Floats
    doses: Floats
    """For each step, these four of a `Detail` of `planner.declared.orders`."""
    confined: Floats
    """[step, group, role]: how far someone under a lockdown counts as at home."""
    doses_due: Floats
    """The fraction of a dose that carries over."""
    queue_places: NDArray[np.int64]
    running: NDArray[np.int64]
    """The infections so far, and the cases in each stage, in the columns of `stocks`."""
    stocks: Floats
    """[step, group] holds the columns of `planner.strata.groups`, in people. A last one holds those
    in a latent period that the model lacks."""
    idle: Floats


class People(NamedTuple):
    agents: int
    sets: Words
    infection: Records
    """Each person's latest infection."""
    frailty: NDArray[np.float32]
    """Fatality relative to the average; empty when it is the same for all."""
    roles: Words
    """Who has a workplace, and who a school. Empty where everyone counts as employed."""
    status: Records
    schedule: Records
    absence: NDArray[np.float32]
    """In discrete time: the share of this period that each is away, less 1 if they began it so."""


class Cases(NamedTuple):
    """The current infections, packed at the front of the arrays."""

    current: NDArray[np.int64]
    """One element: how many there are."""
    natural_history: Records
    due: NDArray[np.float32]
    """When each case next needs attention. Kept apart so that the daily scan reads little."""
    new_count: NDArray[np.int64]
    new: Records
    """Infections whose natural history has yet to be drawn."""
    busy: NDArray[np.int32]
    """Working space: the cases in one block of the list that need attention."""
    totals: Records
    """One record."""


class TracingHistory(NamedTuple):
    whereabouts: Words
    """Who was at home and away as each recent step began. The first axis is the step, wrapped
    at a power of two."""
    closed: Floats
    """`Measures.closed` in each of those steps."""
    interviewed: Words
    """For each level of tracing, who has been interviewed in this step."""
    last_infectee: NDArray[np.int32]
    previous_infectee: NDArray[np.int32]
    """With `last_infectee`, a linked list of the people whom each person infected, plus one.
    Both are empty unless there is tracing, or will be."""
    coverage: Floats
    """The chance that tracers find a contact, for each layer and then the pool."""


class Queue(NamedTuple):
    """What is still to happen."""

    counters: Records
    """One record."""
    blocks: Records
    """The events of later steps, `BLOCK_EVENTS` to a row."""
    next_block: NDArray[np.int32]
    lists: NDArray[np.int32]
    """For each step, its newest block and the room that is left there."""
    in_order: Records
    """The events that this step began with."""
    bucket_ends: NDArray[np.int32]
    """Working space for sorting those."""
    heap: Records
    """The events that this step has led to."""
    headroom: int
    """The most events that handling one can add."""
    spare_blocks: int
    """The most blocks that those can take."""
    awaiting_test: NDArray[np.int32]


class LineList(NamedTuple):
    lines: Records
    """One for each infection. Empty unless a line list has been asked for."""
    used: NDArray[np.int64]
    latest: NDArray[np.int32]
    """Each person's latest line, plus one."""


class Engine(NamedTuple):
    key: Word
    step_days: float
    timing: Timing
    durations: Durations
    disease: Disease
    mixing: Mixing
    tests: Tests
    tracers: Tracers
    layers: ContactLayers
    pool: Pool
    measures: Measures
    groups: Groups
    people: People
    cases: Cases
    history: TracingHistory
    queue: Queue
    line_list: LineList
    tallies: Tallies
    records: Records
    """A row for each step, in head counts. The caller writes the orders into it."""
