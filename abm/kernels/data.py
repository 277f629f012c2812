"""Everything that the kernels read and write. Times are in days unless a name says steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import Word, Words
from planner.trajectory import PATH_COLUMNS, Floats

Record = np.record
Records = NDArray[np.record]

# The rows of `People.sets`. The first two are also those of `TracingHistory.whereabouts`.
HOME = 0
AWAY = 1  # Isolated or quarantined: meets nobody outside the household, and produces nothing.
ALIVE = 2
SUSCEPTIBLE = 3
INFECTED = 4
LATENT = 5
KNOWN = 6  # Diagnosed while infected, or known to be immune afterwards.
ISOLATED = 7  # Diagnosed, and staying away until recovery.
QUARANTINED = 8  # Staying away until a set date.
SIGNALLED = 9  # Has had a signal this week.
NEW_SIGNAL = 10
WANTS_TEST = 11
RELEASE_IF_NEGATIVE = 12
TO_INTERVIEW = 13
TRACER_FREE = 14  # The part of TO_INTERVIEW that the tracers have time for.
TRACED = 15  # Has ever been notified.
IGNORES_ORDERS = 16
IGNORES_ISOLATION = 17
HAS_APP = 18
SET_COUNT = 19

BLOCK_CASES = 256

OUTSIDE = -1
"""The infector and the layer of a first or imported case. The pool's layer comes last."""

INFECTION = np.dtype(
    [("day", np.float32), ("infector", np.int32), ("layer", np.int8), ("episodes", np.uint8)],
    align=True,
)
NEW_INFECTION = np.dtype(
    [("person", np.int32), ("day", np.float32), ("infector", np.int32), ("layer", np.int32)]
)
CASE = np.dtype(
    [
        ("person", np.int32),
        ("contacts_made", np.uint32),
        ("contacts_per_day", np.float32),
        ("next_contact", np.float32),
        ("infectious_from", np.float32),
        ("diagnosis_day", np.float32),
        ("ends", np.float32),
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
)
"""What only the agents record. The last two count the people who could have had a signal."""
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


class Disease(NamedTuple):
    """The natural history of an infection. Each duration is gamma, with a mean and a shape."""

    latent_days: float
    infectious_days: float
    shape: float
    diagnosis_days: float
    """Mean wait from becoming infectious to symptoms; infinite if there are none."""
    diagnosis_shape: float
    diagnosed_share: float
    """Share of symptomatic cases that lead to a diagnosis."""
    report_delay_days: float
    asymptomatic_share: float
    asymptomatic_infectiousness: float
    dispersion: float
    fatality: float
    fatality_slope: float
    waning_per_day: float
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
    signal_if_susceptible: float
    signal_if_infected: float
    screening_per_day: float
    sensitivity: float
    specificity: float
    capacity_per_day: float
    delay_steps: int
    isolation_steps: int
    week_steps: int


class Tracers(NamedTuple):
    depth: int = 0
    """Zero when there is no tracing."""
    on_symptoms: bool = False
    on_positive_test: bool = False
    household_quarantine: bool = False
    newest_step: int = 0
    oldest_step: int = 0
    """Contacts are sought from this many steps ago to `newest_step` steps ago."""
    delay_steps: int = 0
    capacity_per_day: float = 0.0
    quarantine_steps: int = 0
    release_test_step: int = -1
    compliance: float = 1.0
    dropout_per_day: float = 0.0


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


class People(NamedTuple):
    agents: int
    sets: Words
    infection: Records
    """Each person's latest infection."""
    frailty: NDArray[np.float32]
    """Fatality relative to the average; empty when it is the same for all."""
    release_step: NDArray[np.int32]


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


class TracingHistory(NamedTuple):
    """The recent past and what is pending. The first axis of each ring is the step, wrapped."""

    whereabouts: Words
    positives: Words
    negatives: Words
    notices: Words
    """[step, distance from the index case - 1] holds the contacts to be notified."""
    last_infectee: NDArray[np.int32]
    previous_infectee: NDArray[np.int32]
    """With `last_infectee`, a linked list of the people whom each person infected, plus one."""
    quarantine_ends: NDArray[np.int32]
    """The step at which the tracers' request ends. `People.release_step` holds other causes."""
    interviews_left: NDArray[np.int64]
    """One number: what remains of today's capacity."""
    coverage: Floats
    """The chance that tracers find a contact, for each layer and then the pool."""


class Engine(NamedTuple):
    key: Word
    step_days: float
    disease: Disease
    mixing: Mixing
    tests: Tests
    tracers: Tracers
    layers: ContactLayers
    pool: Pool
    people: People
    cases: Cases
    history: TracingHistory
    records: Records
    """A row for each step, in head counts. The caller writes the orders into it."""
