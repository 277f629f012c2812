"""Signals, the orders that act on them, the queue for tests, and their results."""

import math

from abm.kernels import draws
from abm.kernels.bits import NOBODY, Word, add, bit, has, lowest_set_bit, remove
from abm.kernels.data import (
    ALIVE,
    FALSELY_DIAGNOSED,
    IGNORES_ISOLATION,
    INFECTED,
    KNOWN,
    LATENT,
    NEW_SIGNAL,
    NEWLY_DIAGNOSED,
    NONE,
    RELEASE_IF_NEGATIVE,
    RESULT_DELAY,
    SIGNALLED,
    SUSCEPTIBLE,
    TO_CONFIRM,
    WANTS_TEST,
    Engine,
)
from abm.kernels.diagnosis import diagnose, start_tracing
from abm.kernels.durations import draw_days
from abm.kernels.machine import as_float, as_int, inlined, phase, popcount
from abm.kernels.natural_history import episode_of
from abm.kernels.places import keep_away
from abm.kernels.queue import (
    ALL_CLEAR,
    CONFIRMATION,
    FALSE_POSITIVE,
    ROUNDING,
    SYMPTOMS_CLEARED,
    TEST_PLACES,
    TRUE_POSITIVE,
    later,
    next_chance,
    post,
    start_of,
)
from abm.kernels.streams import (
    Purpose,
    at_moment,
    bernoulli_mask,
    branch,
    exponential,
    keyed_stream,
    pick,
    uniform,
)
from planner.units import WEEK_DAYS

UNLIMITED = 2**31 - 1


@inlined
def places_in_period(period: int, capacity: float) -> int:
    """A capacity for each period as a whole number for this one. Fractions carry over."""
    capacity = min(capacity, UNLIMITED)
    return math.floor(capacity * (period + 1) + 1e-9) - math.floor(capacity * period + 1e-9)


@inlined
def _undiagnosed(e: Engine, index: int) -> Word:
    return Word(e.people.sets[ALIVE, index] & ~e.people.sets[KNOWN, index])


@inlined
def is_undiagnosed(e: Engine, person: int) -> bool:
    return bool(_undiagnosed(e, person >> 6) & bit(person))


@phase
def draw_weekly_signals(e: Engine, step: int) -> None:
    """Forget last week's signals and its queue for tests, and draw the model's own signals."""
    sets, tests = e.people.sets, e.tests
    sets[SIGNALLED] = sets[WANTS_TEST] = sets[RELEASE_IF_NEGATIVE] = sets[TO_CONFIRM] = 0
    e.queue.counters[0].awaiting_test = 0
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
    """At the start of a step: the signals that have come, and screening if it goes by steps."""
    sets, record, day = e.people.sets, e.records[step], start_of(e, step)
    susceptible = infected = 0
    for index in range(sets.shape[1]):
        open_to_signal = _undiagnosed(e, index) & ~sets[SIGNALLED, index]
        susceptible += popcount(open_to_signal & sets[SUSCEPTIBLE, index])
        infected += popcount(open_to_signal & sets[INFECTED, index])
    record.unsignalled_susceptible, record.unsignalled_infected = susceptible, infected
    for index in range(sets.shape[1]):
        if sets[NEW_SIGNAL, index]:
            receive_signals(e, step, day, index, sets[NEW_SIGNAL, index])
            sets[NEW_SIGNAL, index] = NOBODY
    if e.timing.exact:
        return
    chance = -math.expm1(-e.tests.screening_per_day * e.step_days)
    for index in range(sets.shape[1] if chance > 0 else 0):
        stream = keyed_stream(e.key, Purpose.SCREENING, index)
        _request_tests(e, day, index, bernoulli_mask(stream, step, chance, _undiagnosed(e, index)))
    places = places_in_period(step, e.tests.capacity_per_day * e.step_days)
    post(e, day, TEST_PLACES, 0, min(places, UNLIMITED))


@inlined
def receive_signals(e: Engine, step: int, day: float, index: int, people: Word) -> None:
    """The planner's orders reach each person at most once a week, when a signal first comes."""
    sets, record = e.people.sets, e.records[step]
    fresh = people & _undiagnosed(e, index) & ~sets[SIGNALLED, index]
    sets[SIGNALLED, index] |= fresh
    record.signals_susceptible += popcount(fresh & sets[SUSCEPTIBLE, index])
    record.signals_infected += popcount(fresh & sets[INFECTED, index])
    if fresh and record.test + record.isolate > 0:
        _give_orders(e, step, day, index, fresh)


@phase
def _give_orders(e: Engine, step: int, day: float, index: int, people: Word) -> None:
    record, stream = e.records[step], keyed_stream(e.key, Purpose.TEST_ORDER, index)
    _request_tests(e, day, index, bernoulli_mask(stream, step, record.test, people))
    obedient = people & ~e.people.sets[IGNORES_ISOLATION, index]
    stream = keyed_stream(e.key, Purpose.ISOLATE_ORDER, index)
    ordered = bernoulli_mask(stream, step, record.isolate, obedient)
    while ordered:
        person = lowest_set_bit(index, ordered)
        ordered ^= bit(person)
        keep_away(e, person, day, as_float(WEEK_DAYS))


@inlined
def _request_tests(e: Engine, day: float, index: int, people: Word) -> None:
    while people:
        person = lowest_set_bit(index, people)
        people ^= bit(person)
        request_test(e, day, person)


@phase
def request_test(e: Engine, day: float, person: int) -> None:
    """Join the queue. Where time is exact, a place is booked whenever anyone is in it."""
    counters = e.queue.counters[0]
    if not has(e.people.sets, WANTS_TEST, person):
        add(e.people.sets, WANTS_TEST, person)
        e.queue.awaiting_test[counters.awaiting_test] = person
        counters.awaiting_test += 1
    if e.timing.exact and not counters.test_is_booked:
        _book_place(e, day)


@phase
def _book_place(e: Engine, day: float) -> None:
    """A limited number of places come evenly through the day, and one that is not used is lost."""
    counters, capacity = e.queue.counters[0], e.tests.capacity_per_day
    counters.test_is_booked = True
    if capacity >= UNLIMITED:
        post(e, day, TEST_PLACES, 0, UNLIMITED)
    elif capacity > 0:
        place = max(counters.last_test_place + 1, math.ceil(day * capacity - 0.5))
        counters.last_test_place = place
        post(e, (place + 0.5) / capacity, TEST_PLACES, 0, 1)


@phase
def fill_places(e: Engine, step: int, day: float, places: int) -> None:
    """Test people from the queue, taken at random. Those who have become known need no place."""
    sets, counters, waiting = e.people.sets, e.queue.counters[0], e.queue.awaiting_test
    stream = at_moment(e.key, Purpose.TEST_QUEUE, 0, day)
    while places > 0 and counters.awaiting_test > 0:
        last = counters.awaiting_test - 1
        turn = last if places > last else pick(stream, last, last + 1)
        person = as_int(waiting[turn])
        waiting[turn] = waiting[last]
        counters.awaiting_test = last
        if is_undiagnosed(e, person):
            _take_test(e, step, day, person)
            places -= 1
        remove(sets, WANTS_TEST, person)
        remove(sets, RELEASE_IF_NEGATIVE, person)
        remove(sets, TO_CONFIRM, person)
    counters.test_is_booked = False
    if e.timing.exact and counters.awaiting_test > 0:
        _book_place(e, day)


@inlined
def _screening_stream(e: Engine, step: int) -> Word:
    return branch(keyed_stream(e.key, Purpose.SCREENING, step), e.queue.counters[0].screenings)


@inlined
def schedule_screening(e: Engine, step: int) -> None:
    """Where time is exact, screening calls random people in a Poisson process."""
    per_day = e.tests.screening_per_day * e.people.agents
    e.queue.counters[0].screenings += 1
    wait = exponential(_screening_stream(e, step), draws.WAIT) / per_day
    e.queue.counters[0].next_screening += wait


@phase
def screen(e: Engine, step: int) -> None:
    day = e.queue.counters[0].next_screening
    person = pick(_screening_stream(e, step), draws.PERSON, e.people.agents)
    schedule_screening(e, step)
    if is_undiagnosed(e, person):
        if e.tests.capacity_per_day >= UNLIMITED:
            _take_test(e, step, day, person)
        else:
            request_test(e, day, person)


@phase
def _take_test(e: Engine, step: int, day: float, person: int) -> None:
    """The result tells of the moment of the test. It is sent only if it could change something."""
    sets, tests = e.people.sets, e.tests
    e.records[step].tests += 1
    stream = at_moment(e.key, Purpose.RESULT, person, day)
    infected, for_symptoms = has(sets, INFECTED, person), has(sets, TO_CONFIRM, person)
    chance, kind = 1 - tests.specificity, FALSE_POSITIVE
    if infected and (tests.detects_latent or not has(sets, LATENT, person)):
        days_infected = max(0, int(day - e.people.infection[person].day + ROUNDING))
        chance = tests.sensitivity[min(days_infected, tests.sensitivity.size - 1)]
    if infected:
        kind = CONFIRMATION if for_symptoms else TRUE_POSITIVE
    positive = uniform(stream, draws.IS_POSITIVE) < chance
    e.records[step].positives += positive
    if positive or for_symptoms or has(sets, RELEASE_IF_NEGATIVE, person):
        _send_result(e, day, person, kind if positive else NONE)


@phase
def _send_result(e: Engine, day: float, person: int, positive_kind: int) -> None:
    stream = at_moment(e.key, Purpose.RESULT, person, day)
    ready = later(e, day, draw_days(e.durations, RESULT_DELAY, stream, draws.RESULT_DELAY))
    episode = episode_of(e, person)
    if positive_kind != NONE:
        stamp = e.tests.isolation_row if positive_kind == FALSE_POSITIVE else episode
        post(e, ready, positive_kind, person, stamp)
        return
    if has(e.people.sets, TO_CONFIRM, person):
        post(e, ready, SYMPTOMS_CLEARED, person, episode)
    if has(e.people.sets, RELEASE_IF_NEGATIVE, person):
        post(e, ready, ALL_CLEAR, person, as_int(e.people.status[person].request))


@phase
def receive_false_positive(e: Engine, step: int, day: float, person: int, row: int) -> None:
    """They isolate for a set time, or, if they have been infected since, as any case does."""
    sets, traces = e.people.sets, e.tracers.on_positive_test
    if not is_undiagnosed(e, person):
        return
    if has(sets, INFECTED, person):
        diagnose(e, step, day, person, episode_of(e, person), traces)
        return
    add(sets, NEWLY_DIAGNOSED, person)
    add(sets, FALSELY_DIAGNOSED, person)
    if not has(sets, IGNORES_ISOLATION, person):
        stream = at_moment(e.key, Purpose.RESULT, person, day)
        days = draw_days(e.durations, row, stream, draws.ISOLATION_LENGTH)
        keep_away(e, person, day, days)
    if traces:
        start_tracing(e, next_chance(e, step, day), person, 0)
