"""Contact tracing and quarantine.

No contact is stored. A diary of everyone's whereabouts tells which ties met on each recent day, and
the harmless meetings in the pool are drawn from their keys when someone asks about them. The
meetings that did infect are read from the transmission tree.
"""

import math

from abm.kernels.bits import NOBODY, Word, add, bit, first, has
from abm.kernels.data import (
    ALIVE,
    AWAY,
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
from abm.kernels.machine import inlined, phase, size
from abm.kernels.meetings import (
    NO_ONE,
    meeting_share,
    meets_on,
    pool_meetings_per_day,
    pool_partner,
)
from abm.kernels.places import release
from abm.kernels.screen import places_in_period
from abm.kernels.streams import Luck, branch, chosen, ration, stream, uniform


@inlined
def _whole_household(e: Engine, level: int, layer: int) -> bool:
    if level > 0 or not e.tracers.household_quarantine or layer >= e.ties.is_household.size:
        return False
    return bool(e.ties.is_household[layer])


@inlined
def _steps_until_found(
    e: Engine, step: int, level: int, person: int, contact: int, layer: int
) -> int:
    """Housemates and the app tell at once, and tracers after their delay. Negative means never."""
    sets = e.people.sets
    if _whole_household(e, level, layer) or (
        has(sets, HAS_APP, person) and has(sets, HAS_APP, contact)
    ):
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
    """Where orders leave a share of a tie's meetings, that is its chance of meeting on a day."""
    diary, contact = e.diary.whereabouts, int(e.ties.members[position])
    pair = branch(stream(e.key, Luck.TIE_MEETING, min(person, contact)), max(person, contact))
    for past in _window(e, step):
        day = (past + 0.5) * e.step_days
        share = (
            1.0 if household else meeting_share(e, diary[past % diary.shape[0]], person, contact)
        )
        if meets_on(e.ties, position, day) and uniform(pair, int(day)) < share:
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
            wait = _steps_until_found(e, step, level, person, contact, layer)
            if wait >= 0 and (
                _whole_household(e, level, layer)
                or _met_lately(e, step, person, position, household)
            ):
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
                wait = _steps_until_found(e, step, level, person, contact, layer)
                if wait >= 0 and uniform(luck, 3) < meeting_share(e, whereabouts, person, contact):
                    _post_notice(e, step, level, contact, wait)


@inlined
def _trace_infections(e: Engine, step: int, level: int, person: int) -> None:
    """The meeting that infected this person, and those in which they infected others."""
    infections, window = e.people.infection, _window(e, step)
    earliest, latest = window.start * e.step_days, window.stop * e.step_days
    own = infections[person]
    if own.episodes and own.infector != OUTSIDE and earliest <= own.day < latest:
        wait = _steps_until_found(e, step, level, person, own.infector, own.layer)
        _post_notice(e, step, level, own.infector, wait)
    victim, later = e.diary.last_victim[person] - 1, math.inf
    # Reinfection relinks a victim, so stop where the list ceases to be this person's, newest first.
    while victim >= 0 and infections[victim].infector == person:
        infection = infections[victim]
        if not earliest <= infection.day < later:
            break
        if infection.day < latest:
            wait = _steps_until_found(e, step, level, person, victim, infection.layer)
            _post_notice(e, step, level, victim, wait)
        victim, later = e.diary.previous_victim[victim] - 1, infection.day


@inlined
def _notify(e: Engine, step: int, index: int, contacts: Word) -> None:
    """Being traced is a signal, and a request to quarantine."""
    sets = e.people.sets
    e.records[step].traced += size(contacts)
    sets[NEW_SIGNAL, index] |= contacts
    sets[TRACED, index] |= contacts
    if e.tracers.quarantine_steps == 0:
        return
    willing = chosen(stream(e.key, Luck.QUARANTINE, index), step, e.tracers.compliance, contacts)
    sets[QUARANTINED, index] |= willing
    sets[AWAY, index] |= willing
    # A test that was booked or taken before this contact cannot end the new quarantine.
    sets[RELEASE_IF_NEGATIVE, index] &= ~willing
    for pending in range(e.diary.negatives.shape[0]):
        e.diary.negatives[pending, index] &= ~willing
    while willing:
        person = first(index, willing)
        willing ^= bit(person)
        e.diary.quarantine_ends[person] = step + e.tracers.quarantine_steps


@phase
def trace_contacts(e: Engine, step: int) -> None:
    """Interview the last step's cases, then, level by level, the contacts who are notified now."""
    sets, due = e.people.sets, e.diary.notices[step % e.diary.notices.shape[0]]
    places, steps_per_day = e.diary.interviews_left, round(1 / e.step_days)
    if step % steps_per_day == 0:
        places[0] = places_in_period(step // steps_per_day, e.tracers.capacity_per_day)
    for level in range(e.tracers.depth):
        for index in range(sets.shape[1]):
            sets[TRACER_FREE, index] = sets[TO_INTERVIEW, index]
        queue = branch(stream(e.key, Luck.TRACER_QUEUE, step), level)
        places[0] -= ration(queue, sets[TRACER_FREE], places[0])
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


@inlined
def _follows_request(e: Engine, step: int, person: int, gives_up: bool) -> bool:
    """Whether someone stays in the tracers' quarantine. Books the test that may release them."""
    tracers, ends = e.tracers, e.diary.quarantine_ends
    if tracers.depth == 0 or ends[person] <= step:
        return False
    if gives_up:
        ends[person] = step
        return False
    if step - (ends[person] - tracers.quarantine_steps) == tracers.release_test_step:
        add(e.people.sets, WANTS_TEST, person)
        add(e.people.sets, RELEASE_IF_NEGATIVE, person)
    return True


@phase
def end_quarantines(e: Engine, step: int) -> None:
    """Release those whom neither the tracers, an order nor a positive result keeps away."""
    sets, dropout = e.people.sets, 1 - (1 - e.tracers.dropout_per_day) ** e.step_days
    for index in range(sets.shape[1]):
        confined, freed = sets[QUARANTINED, index], NOBODY
        giving_up = chosen(stream(e.key, Luck.DROPOUT, index), step, dropout, confined)
        while confined:
            person = first(index, confined)
            confined ^= bit(person)
            stays = _follows_request(e, step, person, (giving_up & bit(person)) != NOBODY)
            if not stays and e.people.release_step[person] <= step:
                freed |= bit(person)
        if freed:
            release(sets, index, freed)
