"""What a notice from the tracers leads to: quarantine, monitoring or tests."""

import numpy as np

from abm.kernels import draws
from abm.kernels.bits import Word, add, bit, has, remove
from abm.kernels.data import (
    NEW_SIGNAL,
    QUARANTINE,
    QUARANTINE_LENGTH,
    QUARANTINED,
    RELEASE_IF_NEGATIVE,
    SYMPTOMATIC,
    TEST_DAILY,
    TEST_ONCE,
    TESTED_DAILY,
    TRACED,
    Engine,
)
from abm.kernels.diagnosis import isolate_and_report, start_tracing
from abm.kernels.durations import draw_days
from abm.kernels.lines import note_notice
from abm.kernels.machine import as_float, as_int, inlined, phase
from abm.kernels.natural_history import episode_of
from abm.kernels.places import is_asked_to, is_requested, quarantine, release
from abm.kernels.queue import DAILY_TEST, RELEASE_TEST, later, post, tick_of
from abm.kernels.screen import is_undiagnosed, receive_signals, request_test
from abm.kernels.streams import Purpose, branch, exponential, keyed_stream, uniform


@phase
def notify(e: Engine, step: int, day: float, person: int, level: int) -> None:
    """Being traced is a signal, and a request. Notices that come together count as one."""
    sets, status = e.people.sets, e.people.status[person]
    if not is_undiagnosed(e, person):
        return
    moment = np.uint32(branch(Word(step), tick_of(e, step, day)))
    if has(sets, TRACED, person) and status.notified_at == moment:
        return
    add(sets, TRACED, person)
    status.notified_at = moment
    status.notices += 1
    e.records[step].traced += 1
    note_notice(e, person, day)
    if e.timing.exact:
        receive_signals(e, step, day, person >> 6, bit(person))
    else:
        add(sets, NEW_SIGNAL, person)
    if level + 1 < e.tracers.depth:
        _trace_on(e, day, person, level + 1)
    stream = branch(keyed_stream(e.key, Purpose.QUARANTINE, person), status.notices)
    if uniform(stream, draws.COMPLIES) < e.tracers.compliance:
        _follow_request(e, step, day, person, stream)


@phase
def _trace_on(e: Engine, day: float, person: int, level: int) -> None:
    """Beyond the first contacts, once a step is enough; otherwise the work could explode."""
    if level > 1:
        if has(e.history.interviewed, level, person):
            return
        add(e.history.interviewed, level, person)
    start_tracing(e, day, person, level)


@inlined
def _follow_request(e: Engine, step: int, day: float, person: int, stream: Word) -> None:
    sets, status, tracers = e.people.sets, e.people.status[person], e.tracers
    if tracers.action == TEST_ONCE:
        request_test(e, day, person)
        return
    days = draw_days(e.durations, QUARANTINE_LENGTH, stream, draws.QUARANTINE_LENGTH)
    if days == 0:
        return
    if tracers.dropout_rate > 0:
        days = min(days, max(exponential(stream, draws.DROPOUT) / tracers.dropout_rate, 1e-6))
    until = later(e, day, days)
    status.request_ends, status.request, status.action = until, status.notices, tracers.action
    if tracers.action == QUARANTINE:
        quarantine(e, person, day, until)
        # A test that was booked or taken before this contact cannot end the new quarantine.
        remove(sets, RELEASE_IF_NEGATIVE, person)
        if tracers.release_test_day < days:
            post(
                e,
                later(e, day, tracers.release_test_day),
                RELEASE_TEST,
                person,
                as_int(status.request),
            )
    else:
        if has(sets, QUARANTINED, person):  # Perhaps on a request that this one replaces.
            release(e, person, day)
        _watch(e, step, day, person)


@phase
def _watch(e: Engine, step: int, day: float, person: int) -> None:
    sets = e.people.sets
    if e.tracers.action == TEST_DAILY:
        if not has(sets, TESTED_DAILY, person):
            take_daily_test(e, day, person)
    elif has(sets, SYMPTOMATIC, person):
        isolate_and_report(e, step, day, person, episode_of(e, person))


@phase
def take_daily_test(e: Engine, day: float, person: int) -> None:
    if is_asked_to(e, TEST_DAILY, day, person) and is_undiagnosed(e, person):
        add(e.people.sets, TESTED_DAILY, person)
        request_test(e, day, person)
        post(e, later(e, day, 1.0), DAILY_TEST, person, 0)
    else:
        remove(e.people.sets, TESTED_DAILY, person)


@inlined
def book_release_test(e: Engine, day: float, person: int, request: int) -> None:
    if e.people.status[person].request == request and is_requested(e, day, person):
        add(e.people.sets, RELEASE_IF_NEGATIVE, person)
        request_test(e, day, person)


@inlined
def end_request(e: Engine, day: float, person: int, request: int) -> None:
    status = e.people.status[person]
    if status.request == request:
        status.request_ends = min(as_float(status.request_ends), day)
        release(e, person, day)
