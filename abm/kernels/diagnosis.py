"""From the onset of symptoms to isolation and a diagnosis, which may start tracing.

An event names the infection that it is about, since it may come when that infection is over, or
even after the next has begun.
"""

from abm.kernels import draws
from abm.kernels.bits import add, has, remove
from abm.kernels.data import (
    IGNORES_ISOLATION,
    INFECTED,
    INTERVIEW_DELAY,
    ISOLATED,
    KNOWN,
    MONITOR,
    NEWLY_DIAGNOSED,
    REPORTING_DELAY,
    SELF_ISOLATION_DELAY,
    SUSCEPTIBLE,
    Engine,
)
from abm.kernels.durations import draw_days
from abm.kernels.illness import show_symptoms
from abm.kernels.lines import note_diagnosis
from abm.kernels.machine import inlined, phase
from abm.kernels.natural_history import history_stream, reports, self_isolates
from abm.kernels.places import is_asked_to, isolate, reassign, update_away
from abm.kernels.queue import (
    ALERT,
    DIAGNOSIS,
    INTERVIEW,
    SELF_ISOLATION,
    TEST_REQUEST,
    later,
    next_chance,
    post,
    start_of,
)
from abm.kernels.streams import Purpose, branch, keyed_stream, uniform


@inlined
def is_current(e: Engine, person: int, episode: int) -> bool:
    return has(e.people.sets, INFECTED, person) and e.people.infection[person].episodes == episode


@phase
def _report(e: Engine, step: int, day: float, person: int, episode: int) -> None:
    if not e.tests.confirm_symptoms:
        post(e, day, DIAGNOSIS, person, episode)
    else:
        earliest = day if e.timing.exact else max(later(e, day, 0.0), start_of(e, step + 1))
        post(e, earliest, TEST_REQUEST, person, episode)


@phase
def isolate_and_report(e: Engine, step: int, day: float, person: int, episode: int) -> None:
    """What a monitored contact with symptoms does, without delay."""
    if not has(e.people.sets, IGNORES_ISOLATION, person):
        self_isolate(e, day, person, episode)
    _report(e, step, day, person, episode)


@phase
def fall_ill(e: Engine, step: int, day: float, person: int, episode: int) -> None:
    current = is_current(e, person, episode)
    if not (current or e.disease.onset_is_certain):
        return
    stream = history_stream(e, person, episode)
    if self_isolates(e, stream):
        delay = draw_days(e.durations, SELF_ISOLATION_DELAY, stream, draws.SELF_ISOLATION_DELAY)
        post(e, day + delay, SELF_ISOLATION, person, episode)
    if current:
        show_symptoms(e, person, day)
    if is_asked_to(e, MONITOR, day, person):
        isolate_and_report(e, step, day, person, episode)
    elif reports(e, stream):
        delay = draw_days(e.durations, REPORTING_DELAY, stream, draws.REPORTING_DELAY)
        _report(e, step, day + delay, person, episode)


@inlined
def self_isolate(e: Engine, day: float, person: int, episode: int) -> None:
    if is_current(e, person, episode):
        isolate(e, person, day)


@inlined
def is_cleared(e: Engine, person: int, episode: int) -> bool:
    return bool(e.tests.confirm_symptoms and e.people.status[person].cleared == episode)


@inlined
def end_self_isolation(e: Engine, day: float, person: int, episode: int) -> None:
    e.people.status[person].cleared = episode
    if is_current(e, person, episode) and not has(e.people.sets, KNOWN, person):
        remove(e.people.sets, ISOLATED, person)
        update_away(e, person, day)


@phase
def diagnose(
    e: Engine, step: int, day: float, person: int, episode: int, starts_tracing: bool
) -> None:
    """An infection is counted, once. If it goes on, the case isolates until recovery."""
    sets, infection = e.people.sets, e.people.infection[person]
    infections_ago = infection.episodes - episode
    mark = 1 << min(infections_ago, 7)
    if infection.diagnosed & mark:
        return
    infection.diagnosed |= mark
    e.records[step].diagnoses += 1
    add(sets, NEWLY_DIAGNOSED, person)
    note_diagnosis(e, person, infections_ago, day)
    if infections_ago == 0 and not has(sets, SUSCEPTIBLE, person):
        add(sets, KNOWN, person)
        if has(sets, INFECTED, person) and not has(sets, IGNORES_ISOLATION, person):
            isolate(e, person, day)
        if not e.mixing.weekly:
            reassign(e, step, person)
    if starts_tracing:
        start_tracing(e, next_chance(e, step, day), person, 0)


@phase
def start_tracing(e: Engine, day: float, person: int, level: int) -> None:
    """The app and the household act at once, and the tracers when they hold their interview."""
    status = e.people.status[person]
    stream = branch(keyed_stream(e.key, Purpose.INTERVIEW, person), status.referrals)
    status.referrals += 1
    if e.tracers.alerts:
        post(e, day, ALERT, person, level)
    if uniform(stream, draws.IS_INTERVIEWED) < e.tracers.interview_share:
        delay = draw_days(e.durations, INTERVIEW_DELAY, stream, draws.INTERVIEW_DELAY)
        post(e, later(e, day, delay), INTERVIEW, person, level)
