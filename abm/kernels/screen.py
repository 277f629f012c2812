"""Signals, the orders that act on them, tests and their results."""

import math

from abm.kernels.bits import NOBODY, Word, add, bit, has, lowest_set_bit
from abm.kernels.data import (
    ALIVE,
    IGNORES_ISOLATION,
    INFECTED,
    KNOWN,
    LATENT,
    NEW_SIGNAL,
    RELEASE_IF_NEGATIVE,
    SIGNALLED,
    SUSCEPTIBLE,
    TO_INTERVIEW,
    WANTS_TEST,
    Engine,
)
from abm.kernels.machine import inlined, phase, popcount
from abm.kernels.places import diagnose, quarantine, release
from abm.kernels.streams import Purpose, bernoulli_mask, keyed_stream, ration


@inlined
def places_in_period(period: int, capacity: float) -> int:
    """A capacity for each period as a whole number for this one. Fractions carry over."""
    capacity = min(capacity, 2.0**31)
    return math.floor(capacity * (period + 1) + 1e-9) - math.floor(capacity * period + 1e-9)


@inlined
def _undiagnosed(e: Engine, index: int) -> Word:
    return Word(e.people.sets[ALIVE, index] & ~e.people.sets[KNOWN, index])


@phase
def draw_weekly_signals(e: Engine, step: int) -> None:
    """Forget last week's signals and its queue for tests, and draw the model's own signals."""
    sets, tests = e.people.sets, e.tests
    sets[SIGNALLED] = sets[WANTS_TEST] = sets[RELEASE_IF_NEGATIVE] = 0
    for index in range(sets.shape[1]):
        stream, week = keyed_stream(e.key, Purpose.SIGNAL, index), step // tests.week_steps
        unknown, infected = _undiagnosed(e, index), sets[INFECTED, index]
        sets[NEW_SIGNAL, index] |= bernoulli_mask(
            stream, week, tests.signal_if_infected, unknown & infected
        )
        sets[NEW_SIGNAL, index] |= bernoulli_mask(
            stream, week, tests.signal_if_susceptible, unknown & ~infected
        )


@phase
def act_on_signals(e: Engine, step: int) -> None:
    """The planner's orders reach each person at most once a week, when a signal first comes."""
    sets, record = e.people.sets, e.records[step]
    for index in range(sets.shape[1]):
        open_to_signal = _undiagnosed(e, index) & ~sets[SIGNALLED, index]
        record.unsignalled_susceptible += popcount(open_to_signal & sets[SUSCEPTIBLE, index])
        record.unsignalled_infected += popcount(open_to_signal & sets[INFECTED, index])
        fresh = sets[NEW_SIGNAL, index] & open_to_signal
        sets[NEW_SIGNAL, index] = NOBODY
        if not fresh:
            continue
        sets[SIGNALLED, index] |= fresh
        record.signals_susceptible += popcount(fresh & sets[SUSCEPTIBLE, index])
        record.signals_infected += popcount(fresh & sets[INFECTED, index])
        sets[WANTS_TEST, index] |= bernoulli_mask(
            keyed_stream(e.key, Purpose.TEST_ORDER, index), step, record.test, fresh
        )
        obedient = fresh & ~sets[IGNORES_ISOLATION, index]
        ordered = bernoulli_mask(
            keyed_stream(e.key, Purpose.ISOLATE_ORDER, index), step, record.isolate, obedient
        )
        while ordered:
            person = lowest_set_bit(index, ordered)
            ordered ^= bit(person)
            quarantine(e, person, step, e.tests.week_steps)


@phase
def take_tests(e: Engine, step: int) -> None:
    """Test as many as capacity allows. A test detects a case once it is infectious."""
    sets, tests, history = e.people.sets, e.tests, e.history
    screened = -math.expm1(-tests.screening_per_day * e.step_days)
    ready = (step + tests.delay_steps) % history.positives.shape[0]
    admitted = history.positives[ready]  # Free until it takes the results below.
    for index in range(sets.shape[1]):
        sets[WANTS_TEST, index] &= _undiagnosed(e, index)
        if screened > 0:
            stream = keyed_stream(e.key, Purpose.SCREENING, index)
            sets[WANTS_TEST, index] |= bernoulli_mask(
                stream, step, screened, _undiagnosed(e, index)
            )
        admitted[index] = sets[WANTS_TEST, index]
    places = places_in_period(step, tests.capacity_per_day * e.step_days)
    e.records[step].tests = ration(keyed_stream(e.key, Purpose.TEST_QUEUE, step), admitted, places)
    for index in range(sets.shape[1]):
        tested, stream = admitted[index], keyed_stream(e.key, Purpose.RESULT, index)
        detectable = sets[INFECTED, index] & ~sets[LATENT, index]
        positive = bernoulli_mask(stream, step, tests.sensitivity, tested & detectable)
        positive |= bernoulli_mask(stream, step, 1 - tests.specificity, tested & ~detectable)
        history.positives[ready, index] = positive
        history.negatives[ready, index] = tested & ~positive & sets[RELEASE_IF_NEGATIVE, index]
        sets[WANTS_TEST, index] &= ~tested
        sets[RELEASE_IF_NEGATIVE, index] &= ~tested


@phase
def deliver_results(e: Engine, step: int) -> None:
    """Someone who tests positive but is not now infected isolates for a set time."""
    sets, history = e.people.sets, e.history
    ready = step % history.positives.shape[0]
    for index in range(sets.shape[1]):
        negative = history.negatives[ready, index]
        while negative:
            person = lowest_set_bit(index, negative)
            negative ^= bit(person)
            history.quarantine_ends[person] = step
            if e.people.release_step[person] <= step:
                release(sets, index, bit(person))
        positive = history.positives[ready, index] & _undiagnosed(e, index)
        while positive:
            person = lowest_set_bit(index, positive)
            positive ^= bit(person)
            if has(sets, INFECTED, person):
                diagnose(e, step, person, e.tracers.on_positive_test)
                continue
            if not has(sets, IGNORES_ISOLATION, person):
                quarantine(e, person, step, e.tests.isolation_steps)
            if e.tracers.on_positive_test:
                add(sets, TO_INTERVIEW, person)
