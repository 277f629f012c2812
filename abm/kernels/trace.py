"""Contact tracing and quarantine.

No contact is stored. A diary of everyone's whereabouts tells which ties met on each recent day, and
the harmless meetings in the pool are drawn from their keys when someone asks about them. The
meetings that did infect are read from the transmission tree.
"""

import math

from abm.kernels.bits import NOBODY, Word, add, bit, first, has, inlined, phase, size
from abm.kernels.data import (
    ALIVE,
    HAS_APP,
    KNOWN,
    NEW_SIGNAL,
    OUTSIDE,
    QUARANTINED,
    RELEASE_IF_NEGATIVE,
    TO_INTERVIEW,
    TRACED,
    TRACER_FREE,
    WANTS_TEST,
    Engine,
)
from abm.kernels.luck import Luck, branch, chosen, ration, stream, uniform
from abm.kernels.meetings import (
    NO_ONE,
    meeting_share,
    meets_on,
    pool_meetings_per_day,
    pool_partner,
)
from abm.kernels.places import quarantine, release
from abm.kernels.screen import places_this_step


@inlined
def _steps_until_found(e: Engine, step: int, person: int, contact: int, layer: int) -> int:
    """The app tells a contact at once, and tracers after their delay. Negative means never."""
    sets = e.people.sets
    if has(sets, HAS_APP, person) and has(sets, HAS_APP, contact):
        return 0
    recall = uniform(branch(stream(e.key, Luck.RECALL, person), step), contact)
    found = recall < e.diary.coverage[layer] and has(sets, TRACER_FREE, person)
    return e.tracers.delay_steps if found else -1


@inlined
def _post_notice(e: Engine, step: int, level: int, contact: int, wait: int) -> None:
    if wait >= 0:
        add(e.diary.notices[(step + wait) % e.diary.notices.shape[0]], level, contact)


@inlined
def _window(e: Engine, step: int) -> range:
    return range(max(step - e.tracers.oldest_step, 0), step - e.tracers.newest_step + 1)


@inlined
def _met_lately(e: Engine, step: int, person: int, position: int, household: bool) -> bool:
    diary, contact = e.diary.whereabouts, e.ties.members[position]
    for past in _window(e, step):
        if meets_on(e.ties, position, past * e.step_days) and (
            household or meeting_share(e, diary[past % diary.shape[0]], person, contact) > 0
        ):
            return True
    return False


@inlined
def _trace_ties(e: Engine, step: int, level: int, person: int) -> None:
    ties = e.ties
    for layer in range(ties.layer_weight.size):
        start, household = ties.spans[person, layer, 0], ties.is_household[layer]
        for position in range(start, start + ties.spans[person, layer, 1]):
            contact = ties.members[position]
            if contact == person:
                continue
            if household and level == 0 and e.tracers.household_quarantine:
                _post_notice(e, step, level, contact, 0)
                continue
            wait = _steps_until_found(e, step, person, contact, layer)
            if wait >= 0 and _met_lately(e, step, person, position, household):
                _post_notice(e, step, level, contact, wait)


@inlined
def _trace_pool(e: Engine, step: int, level: int, person: int) -> None:
    layer, diary = e.ties.layer_weight.size, e.diary.whereabouts
    expected = pool_meetings_per_day(e.pool, person) * e.step_days
    for past in _window(e, step):
        today = branch(stream(e.key, Luck.MEETING, person), past)
        whereabouts = diary[past % diary.shape[0]]
        for meeting in range(int(expected + uniform(today, 0))):
            luck = branch(today, meeting + 1)
            contact = pool_partner(e, whereabouts, person, luck)
            if contact != NO_ONE and contact != person:
                wait = _steps_until_found(e, step, person, contact, layer)
                if wait >= 0 and uniform(luck, 3) < meeting_share(e, whereabouts, person, contact):
                    _post_notice(e, step, level, contact, wait)


@inlined
def _trace_infections(e: Engine, step: int, level: int, person: int) -> None:
    """The meeting that infected this person, and those in which they infected others."""
    infections, window = e.people.infection, _window(e, step)
    earliest, latest = window.start * e.step_days, window.stop * e.step_days
    own = infections[person]
    if own.episodes and own.infector != OUTSIDE and earliest <= own.day < latest:
        wait = _steps_until_found(e, step, person, own.infector, own.layer)
        _post_notice(e, step, level, own.infector, wait)
    victim, later = e.diary.last_victim[person] - 1, math.inf
    # Reinfection relinks a victim, so stop where the list ceases to be this person's, newest first.
    while victim >= 0 and infections[victim].infector == person:
        infection = infections[victim]
        if not earliest <= infection.day < later:
            break
        if infection.day < latest:
            wait = _steps_until_found(e, step, person, victim, infection.layer)
            _post_notice(e, step, level, victim, wait)
        victim, later = e.diary.previous_victim[victim] - 1, infection.day


@inlined
def _notify(e: Engine, step: int, index: int, contacts: Word) -> None:
    """Being traced is a signal, and a request to quarantine."""
    sets = e.people.sets
    e.records[step].traced += size(contacts)
    sets[NEW_SIGNAL, index] |= contacts
    sets[TRACED, index] |= contacts
    willing = chosen(stream(e.key, Luck.QUARANTINE, index), step, e.tracers.compliance, contacts)
    while willing:
        person = first(index, willing)
        willing ^= bit(person)
        quarantine(e, person, step, e.tracers.quarantine_steps)


@phase
def trace_contacts(e: Engine, step: int) -> None:
    """Interview yesterday's cases, then, level by level, the contacts who are notified today."""
    sets, due = e.people.sets, e.diary.notices[step % e.diary.notices.shape[0]]
    places = places_this_step(e, step, e.tracers.capacity_per_day)
    for level in range(e.tracers.depth):
        for index in range(sets.shape[1]):
            sets[TRACER_FREE, index] = sets[TO_INTERVIEW, index]
        queue = branch(stream(e.key, Luck.TRACER_QUEUE, step), level)
        places -= ration(queue, sets[TRACER_FREE], places)
        for index in range(sets.shape[1]):
            waiting = sets[TO_INTERVIEW, index]
            while waiting:
                person = first(index, waiting)
                waiting ^= bit(person)
                _trace_ties(e, step, level, person)
                _trace_pool(e, step, level, person)
                _trace_infections(e, step, level, person)
        for index in range(sets.shape[1]):
            contacts = due[level, index] & sets[ALIVE, index] & ~sets[KNOWN, index]
            for nearer in range(level):
                contacts &= ~due[nearer, index]
            sets[TO_INTERVIEW, index] = contacts if level + 1 < e.tracers.depth else NOBODY
            if contacts:
                _notify(e, step, index, contacts)
    due[:] = 0


@phase
def end_quarantines(e: Engine, step: int) -> None:
    """Release those whose time is up or who give up, and book the tests that may release others."""
    sets, tracers = e.people.sets, e.tracers
    gives_up = 1 - (1 - tracers.dropout_per_day) ** e.step_days
    steps_left_at_test = tracers.quarantine_steps - tracers.release_test_step
    for index in range(sets.shape[1]):
        confined = sets[QUARANTINED, index]
        freed = chosen(stream(e.key, Luck.DROPOUT, index), step, gives_up, confined)
        confined &= ~freed
        while confined:
            person = first(index, confined)
            confined ^= bit(person)
            steps_left = e.people.release_step[person] - step
            if steps_left <= 0:
                freed |= bit(person)
            elif tracers.release_test_step >= 0 and steps_left == steps_left_at_test:
                add(sets, WANTS_TEST, person)
                add(sets, RELEASE_IF_NEGATIVE, person)
        if freed:
            release(sets, index, freed)
