"""Contact tracing and quarantine.

No contact is stored. A history of everyone's whereabouts tells which edges met on each recent day,
and the harmless meetings in the pool are drawn from their keys when someone asks about them. The
meetings that did infect are read from the transmission tree.
"""

import math

from abm.kernels import draws
from abm.kernels.bits import NOBODY, Word, add, bit, has, lowest_set_bit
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
from abm.kernels.machine import inlined, phase, popcount
from abm.kernels.meetings import (
    NO_ONE,
    meeting_share,
    meets_on,
    pool_meetings_per_day,
    pool_partner,
)
from abm.kernels.places import release
from abm.kernels.screen import places_in_period
from abm.kernels.streams import Purpose, bernoulli_mask, branch, keyed_stream, ration, uniform


@inlined
def _whole_household(e: Engine, level: int, layer: int) -> bool:
    if level > 0 or not e.tracers.household_quarantine or layer >= e.layers.is_household.size:
        return False
    return bool(e.layers.is_household[layer])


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
    recall = uniform(branch(keyed_stream(e.key, Purpose.RECALL, person), step), contact)
    found = recall < e.history.coverage[layer] and has(sets, TRACER_FREE, person)
    return e.tracers.delay_steps if found else -1


@inlined
def _post_notice(e: Engine, step: int, level: int, contact: int, wait: int) -> None:
    if wait >= 0:
        add(e.history.notices[(step + wait) % e.history.notices.shape[0]], level, contact)


@inlined
def _window(e: Engine, step: int) -> range:
    return range(max(step - e.tracers.oldest_step, 0), step - e.tracers.newest_step + 1)


@inlined
def _met_lately(e: Engine, step: int, person: int, position: int, household: bool) -> bool:
    """Where orders leave a share of an edge's meetings, that is its chance of meeting on a day."""
    history, contact = e.history.whereabouts, int(e.layers.members[position])
    pair = branch(
        keyed_stream(e.key, Purpose.EDGE_MEETING, min(person, contact)), max(person, contact)
    )
    for past in _window(e, step):
        day = (past + 0.5) * e.step_days
        share = (
            1.0
            if household
            else meeting_share(e, history[past % history.shape[0]], person, contact)
        )
        if meets_on(e.layers, position, day) and uniform(pair, int(day)) < share:
            return True
    return False


@inlined
def _trace_edges(e: Engine, step: int, level: int, person: int) -> None:
    layers = e.layers
    for layer in range(layers.layer_weight.size):
        start, household = layers.spans[person, layer, 0], layers.is_household[layer]
        for position in range(start, start + layers.spans[person, layer, 1]):
            contact = layers.members[position]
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
    layer, history = e.layers.layer_weight.size, e.history.whereabouts
    expected = pool_meetings_per_day(e.pool, person) * e.step_days
    for past in _window(e, step):
        today = branch(keyed_stream(e.key, Purpose.MEETING, person), past)
        whereabouts = history[past % history.shape[0]]
        for meeting in range(int(expected + uniform(today, draws.MEETING_COUNT))):
            stream = branch(today, draws.FIRST_MEETING + meeting)
            contact = pool_partner(e, whereabouts, person, stream)
            if contact != NO_ONE and contact != person:
                wait = _steps_until_found(e, step, level, person, contact, layer)
                if wait >= 0 and uniform(stream, draws.TAKES_PLACE) < meeting_share(
                    e, whereabouts, person, contact
                ):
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
    infectee, later = e.history.last_infectee[person] - 1, math.inf
    # Reinfection relinks an infectee, so stop where the list ceases to be this person's.
    while infectee >= 0 and infections[infectee].infector == person:
        infection = infections[infectee]
        if not earliest <= infection.day < later:
            break
        if infection.day < latest:
            wait = _steps_until_found(e, step, level, person, infectee, infection.layer)
            _post_notice(e, step, level, infectee, wait)
        infectee, later = e.history.previous_infectee[infectee] - 1, infection.day


@inlined
def _notify(e: Engine, step: int, index: int, contacts: Word) -> None:
    """Being traced is a signal, and a request to quarantine."""
    sets = e.people.sets
    e.records[step].traced += popcount(contacts)
    sets[NEW_SIGNAL, index] |= contacts
    sets[TRACED, index] |= contacts
    if e.tracers.quarantine_steps == 0:
        return
    willing = bernoulli_mask(
        keyed_stream(e.key, Purpose.QUARANTINE, index), step, e.tracers.compliance, contacts
    )
    sets[QUARANTINED, index] |= willing
    sets[AWAY, index] |= willing
    # A test that was booked or taken before this contact cannot end the new quarantine.
    sets[RELEASE_IF_NEGATIVE, index] &= ~willing
    for pending in range(e.history.negatives.shape[0]):
        e.history.negatives[pending, index] &= ~willing
    while willing:
        person = lowest_set_bit(index, willing)
        willing ^= bit(person)
        e.history.quarantine_ends[person] = step + e.tracers.quarantine_steps


@phase
def trace_contacts(e: Engine, step: int) -> None:
    """Interview the last step's cases, then, level by level, the contacts who are notified now."""
    sets, due = e.people.sets, e.history.notices[step % e.history.notices.shape[0]]
    places, steps_per_day = e.history.interviews_left, round(1 / e.step_days)
    if step % steps_per_day == 0:
        places[0] = places_in_period(step // steps_per_day, e.tracers.capacity_per_day)
    for level in range(e.tracers.depth):
        for index in range(sets.shape[1]):
            sets[TRACER_FREE, index] = sets[TO_INTERVIEW, index]
        queue = branch(keyed_stream(e.key, Purpose.TRACER_QUEUE, step), level)
        places[0] -= ration(queue, sets[TRACER_FREE], places[0])
        for index in range(sets.shape[1]):
            waiting = sets[TO_INTERVIEW, index]
            while waiting:
                person = lowest_set_bit(index, waiting)
                waiting ^= bit(person)
                _trace_edges(e, step, level, person)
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
    tracers, ends = e.tracers, e.history.quarantine_ends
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
        giving_up = bernoulli_mask(
            keyed_stream(e.key, Purpose.DROPOUT, index), step, dropout, confined
        )
        while confined:
            person = lowest_set_bit(index, confined)
            confined ^= bit(person)
            stays = _follows_request(e, step, person, (giving_up & bit(person)) != NOBODY)
            if not stays and e.people.release_step[person] <= step:
                freed |= bit(person)
        if freed:
            release(sets, index, freed)
