"""A step in which things happen after delays: its events are handled in the order of time."""

import math

from abm.kernels.bits import EVERYBODY, Word, add, has
from abm.kernels.counts import count_person, count_places
from abm.kernels.data import AWAY, CAME_OR_WENT, NONE, TO_CONFIRM, Engine
from abm.kernels.diagnosis import diagnose, end_self_isolation, fall_ill, is_cleared, self_isolate
from abm.kernels.machine import as_int, inlined, phase, prefetch
from abm.kernels.natural_history import draw_natural_histories, next_due
from abm.kernels.notices import book_release_test, end_request, notify, take_daily_test
from abm.kernels.places import assign, note_whereabouts, release
from abm.kernels.queue import (
    ALERT,
    ALL_CLEAR,
    CASE_TURN,
    CONFIRMATION,
    DAILY_TEST,
    DIAGNOSIS,
    FALSE_POSITIVE,
    IMPORT,
    INTERVIEW,
    NOTICE,
    ONSET,
    PLACES,
    RELEASE,
    RELEASE_TEST,
    ROUNDING,
    SELF_ISOLATION,
    SIGNALS,
    SYMPTOMS_CLEARED,
    TEST_PLACES,
    TEST_REQUEST,
    TICK_SHIFT,
    TRUE_POSITIVE,
    day_of,
    drop_first,
    is_crowded,
    kind_of,
    post,
    post_turn,
    start_of,
    tick_of,
)
from abm.kernels.screen import (
    act_on_signals,
    draw_weekly_signals,
    fill_places,
    places_in_period,
    receive_false_positive,
    request_test,
    schedule_screening,
    screen,
)
from abm.kernels.sorting import sort_events
from abm.kernels.trace import trace_contacts
from abm.kernels.transmit import (
    drop_case,
    find_busy,
    import_case,
    import_cases,
    take_turn,
)

ENDED = -1.0
"""The `due` of a case whose infection is over. It keeps its slot while events refer to slots."""
LAST_KEY = EVERYBODY
LOOKAHEAD = 8


@phase
def place_people(e: Engine, step: int) -> None:
    """Carry out the orders to stay home, and see where everybody is."""
    assign(e, step)
    if e.history.last_infectee.size or e.mixing.weekly:
        note_whereabouts(e, step)
        e.queue.counters[0].placed_step = step
    # In continuous time people change places within a step, so average its two ends.
    count_places(e, step, 1.0 if e.mixing.weekly else 0.5)


@phase
def _call_cases(e: Engine, step: int) -> None:
    """Drop the cases that ended in the last step, and queue those with something due in this."""
    cases, slot = e.cases, 0
    while slot < cases.current[0]:
        if cases.due[slot] == ENDED:
            drop_case(cases, slot)
        else:
            slot += 1
    for start in range(0, cases.current[0], cases.busy.size):
        stop = min(start + cases.busy.size, cases.current[0])
        for index in range(find_busy(cases, start, stop, start_of(e, step + 1))):
            post_turn(e, step, as_int(cases.busy[index]))


@phase
def open_step(e: Engine, step: int) -> None:
    """Add the events that begin every step to those that were waiting, and sort them all."""
    counters, day = e.queue.counters[0], start_of(e, step)
    if e.timing.ordered:
        _call_cases(e, step)
        import_cases(e, step)
    if e.tracers.depth:
        steps_per_day = round(1 / e.step_days)
        if step % steps_per_day == 0:
            capacity = e.tracers.capacity_per_day
            counters.interviews_left = places_in_period(step // steps_per_day, capacity)
        if e.tracers.depth > 2:
            e.history.interviewed[:] = 0
    if e.tests.signalling:
        if step % e.tests.week_steps == 0:
            draw_weekly_signals(e, step)
        post(e, day, SIGNALS, 0, 0)
    post(e, day, PLACES, 0, 0)
    sort_events(e.queue, step)
    counters.screenings, counters.next_screening = 0, math.inf
    if e.timing.exact and e.tests.screening_per_day > 0:
        counters.next_screening = day
        schedule_screening(e, step)


@phase
def _handle_event(e: Engine, step: int, day: float, kind: int, person: int, stamp: int) -> None:
    # In discrete time, head counts are averages over the period, and they drive transmission.
    recount = e.mixing.weekly and e.queue.counters[0].placed_step == step
    rest_of_period = step + 1 - day / e.step_days
    if recount:
        count_person(e, step, person, -rest_of_period)
    tracers, was_away = e.tracers, recount and has(e.people.sets, AWAY, person)
    if kind == NOTICE:
        notify(e, step, day, person, stamp)
    elif kind == RELEASE:
        release(e, person, day)
    elif kind in (INTERVIEW, ALERT):
        trace_contacts(e, step, day, person, stamp, kind == INTERVIEW)
    elif kind == ONSET:
        fall_ill(e, step, day, person, stamp)
    elif kind in (DIAGNOSIS, TRUE_POSITIVE, CONFIRMATION):
        by_symptoms = tracers.on_symptoms and kind != TRUE_POSITIVE
        by_test = tracers.on_positive_test and kind != DIAGNOSIS
        # With no delays, what a result leads to still comes after the notice that led to it.
        instant = 2 * ROUNDING if e.timing.exact and kind != DIAGNOSIS else 0.0
        diagnose(e, step, day + instant, person, stamp, by_symptoms or by_test)
    elif kind == TEST_PLACES:
        fill_places(e, step, day, stamp)
    elif kind == FALSE_POSITIVE:
        receive_false_positive(e, step, day, person, stamp)
    elif kind == SELF_ISOLATION:
        if not is_cleared(e, person, stamp):
            self_isolate(e, day, person, stamp)
    elif kind == TEST_REQUEST:
        if stamp != NONE:
            add(e.people.sets, TO_CONFIRM, person)
        request_test(e, day, person)
    elif kind == SYMPTOMS_CLEARED:
        end_self_isolation(e, day, person, stamp)
    elif kind == RELEASE_TEST:
        book_release_test(e, day, person, stamp)
    elif kind == ALL_CLEAR:
        end_request(e, day, person, stamp)
    elif kind == DAILY_TEST:
        take_daily_test(e, day, person)
    elif kind == IMPORT:
        import_case(e, step, day, person)
    elif kind == SIGNALS:
        act_on_signals(e, step)
    else:
        place_people(e, step)
    if recount:
        count_person(e, step, person, rest_of_period)
        if has(e.people.sets, AWAY, person) != was_away:
            add(e.people.sets, CAME_OR_WENT, person)
            e.people.absence[person] += -rest_of_period if was_away else rest_of_period


@inlined
def _screening_key(e: Engine, step: int) -> Word:
    """The next screening test's place in the order of events."""
    day = e.queue.counters[0].next_screening
    if day >= start_of(e, step + 1):
        return LAST_KEY
    return Word(max(tick_of(e, step, day), 1)) << TICK_SHIFT


@inlined
def _look_ahead(e: Engine) -> None:
    """Start to fetch what a coming event may read. Asking its kind would cost more."""
    counters = e.queue.counters[0]
    event = e.queue.in_order[min(counters.handled + LOOKAHEAD, counters.in_order - 1)]
    prefetch(e.cases.natural_history, event.stamp)
    prefetch(e.layers.spans, event.person)
    prefetch(e.people.status, event.person)


@phase
def run_events(e: Engine, step: int) -> bool:
    """Returns whether the step is done. If not, the queue needs more room before it goes on."""
    queue, cases, counters = e.queue, e.cases, e.queue.counters[0]
    screening = _screening_key(e, step)
    while not is_crowded(queue):
        listed = (
            queue.in_order[counters.handled].key
            if counters.handled < counters.in_order
            else LAST_KEY
        )
        heaped = queue.heap[0].key if counters.in_heap else LAST_KEY
        key = min(listed, heaped)
        if screening < key:
            screen(e, step)
            screening = _screening_key(e, step)
            continue
        if key == LAST_KEY:
            return True
        event = queue.in_order[counters.handled] if key == listed else queue.heap[0]
        person, stamp = as_int(event.person), as_int(event.stamp)
        if key == listed:
            _look_ahead(e)
            counters.handled += 1
        else:
            drop_first(queue)
        if kind_of(key) != CASE_TURN:
            _handle_event(e, step, day_of(e, step, key), kind_of(key), person, stamp)
        elif take_turn(e, step, cases.natural_history[stamp], cases.due[stamp]):
            cases.due[stamp] = ENDED
        else:
            cases.due[stamp] = next_due(cases.natural_history[stamp])
            post_turn(e, step, stamp)
        if cases.new_count[0]:
            draw_natural_histories(e)
            post_turn(e, step, cases.current[0] - 1)
    return False
