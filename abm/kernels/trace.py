"""Finding a person's contacts, by interview, by app or in their household.

No contact is stored. A history of everyone's whereabouts tells which edges met on each recent day,
and the harmless meetings in the pool are drawn from their keys when someone asks about them. The
meetings that did infect are read from the transmission tree.
"""

import math
from typing import NamedTuple

from abm.kernels import draws
from abm.kernels.bits import NOBODY, ONE, Word, has, lowest_set_bit
from abm.kernels.data import ALIVE, HAS_APP, NOTICE_DELAY, OUTSIDE, Engine, Record
from abm.kernels.durations import draw_days
from abm.kernels.machine import as_float, as_int, inlined, phase
from abm.kernels.meetings import (
    NO_ONE,
    SEARCH_LIMIT,
    is_closed,
    meets_on,
    pool_meetings_per_day,
    share_by_place,
    share_under_orders,
    stranger,
)
from abm.kernels.places import noted_in, was_away
from abm.kernels.queue import NOTICE, ROUNDING, later, post, start_of
from abm.kernels.screen import is_undiagnosed
from abm.kernels.streams import Purpose, branch, keyed_stream, uniform


class Inquiry(NamedTuple):
    person: int
    level: int
    day: float
    by_tracers: bool
    """If not, it is the app and the household that tell."""
    recall: Word
    delays: Word
    """Each of these two streams has a draw for every contact."""
    earliest: float
    latest: float


@inlined
def _whole_household(e: Engine, level: int, layer: int) -> bool:
    if level > 0 or not e.tracers.household_quarantine or layer >= e.layers.is_household.size:
        return False
    return bool(e.layers.is_household[layer])


@inlined
def _is_reached(e: Engine, inquiry: Inquiry, contact: int, layer: int) -> bool:
    """Whether this inquiry tells a contact, if the two met. Tracers leave out the alerted."""
    sets = e.people.sets
    alerted = e.tracers.alerts and (
        _whole_household(e, inquiry.level, layer)
        or (has(sets, HAS_APP, inquiry.person) and has(sets, HAS_APP, contact))
    )
    if alerted or not inquiry.by_tracers:
        return alerted and not inquiry.by_tracers
    recall = uniform(inquiry.recall, contact)
    return bool(recall < e.history.coverage[layer])


@inlined
def _is_infector(e: Engine, contact: int, person: int) -> bool:
    infection = e.people.infection[person]
    return bool(infection.episodes and infection.infector == contact)


@inlined
def _post_notice(e: Engine, inquiry: Inquiry, contact: int) -> None:
    # Without waning, the known and the dead will be no different when their notice comes.
    if e.disease.waning_per_day == 0 and not is_undiagnosed(e, contact):
        return
    if not e.tracers.finds_infector and _is_infector(e, contact, inquiry.person):
        return
    day = inquiry.day
    if inquiry.by_tracers:
        day = later(e, day, draw_days(e.durations, NOTICE_DELAY, inquiry.delays, contact))
    post(e, day, NOTICE, contact, inquiry.level)


@inlined
def _steps_covered(e: Engine, inquiry: Inquiry) -> range:
    first = int(inquiry.earliest / e.step_days + ROUNDING)
    return range(first, math.ceil(inquiry.latest / e.step_days - ROUNDING))


@inlined
def _both_free(e: Engine, one: int, other: int, step: int, day: float) -> bool:
    return not (was_away(e, one, step, day) or was_away(e, other, step, day))


@inlined
def _met_lately(e: Engine, inquiry: Inquiry, position: int, layer: int) -> bool:
    """Where orders leave a share of an edge's meetings, that is its chance of meeting on a day."""
    person, contact = inquiry.person, as_int(e.layers.members[position])
    pair = keyed_stream(e.key, Purpose.EDGE_MEETING, min(person, contact))
    pair = branch(pair, max(person, contact))
    for past in _steps_covered(e, inquiry):
        midday = (past + 0.5) * e.step_days
        if not meets_on(e.layers, position, midday):
            continue
        if e.layers.is_household[layer]:
            return True
        if is_closed(e, e.history.closed[noted_in(e, past), layer], layer, person, contact):
            continue
        whereabouts = e.history.whereabouts[noted_in(e, past)]
        share = share_under_orders(e, whereabouts, past, layer, person, contact)
        if uniform(pair, int(midday)) < share:
            begins = max(inquiry.earliest, start_of(e, past))
            ends = min(inquiry.latest, start_of(e, past + 1) - 1e-3)
            for day in (begins, ends):
                if _both_free(e, person, contact, past, day):
                    return True
    return False


@inlined
def _trace_edges(e: Engine, inquiry: Inquiry) -> None:
    layers, person = e.layers, inquiry.person
    for layer in range(layers.layer_weight.size):
        start = layers.spans[person, layer, 0]
        for position in range(start, start + layers.spans[person, layer, 1]):
            contact = as_int(layers.members[position])
            if (
                contact != person
                and _is_reached(e, inquiry, contact, layer)
                and (
                    _whole_household(e, inquiry.level, layer)
                    or _met_lately(e, inquiry, position, layer)
                )
            ):
                _post_notice(e, inquiry, contact)


@inlined
def _stayed_away(e: Engine, person: int, step: int) -> bool:
    at_start = was_away(e, person, step, -math.inf)
    return at_start and was_away(e, person, step, math.inf)


@inlined
def _stranger_met(e: Engine, person: int, past: int, stream: Word) -> int:
    """Under matching by share, it is someone who was present at the moment of the meeting."""
    if e.mixing.by_share:
        return _stranger_present(e, person, past, stream)
    return stranger(e, person, stream, draws.STRANGER)


@phase
def _stranger_present(e: Engine, person: int, past: int, stream: Word) -> int:
    day = (past + uniform(stream, draws.WAIT)) * e.step_days
    whereabouts = e.history.whereabouts[noted_in(e, past)]
    for attempt in range(0 if was_away(e, person, past, day) else SEARCH_LIMIT):
        other = stranger(e, person, stream, draws.STRANGER + 2 * attempt)
        present = has(e.people.sets, ALIVE, other) and not was_away(e, other, past, day)
        if present and share_by_place(e, whereabouts, person, other) > 0:
            return other
    return NO_ONE


@inlined
def _trace_pool(e: Engine, inquiry: Inquiry) -> None:
    layer, person = e.layers.layer_weight.size, inquiry.person
    expected = pool_meetings_per_day(e.pool, person) * e.step_days
    for past in _steps_covered(e, inquiry):
        if _stayed_away(e, person, past):
            continue
        today = branch(keyed_stream(e.key, Purpose.MEETING, person), past)
        meetings = int(expected + uniform(today, draws.MEETING_COUNT))
        # Most are forgotten. Marking the others first spares a hard-to-predict jump for each.
        for first in range(0, meetings, 64):
            reached = NOBODY
            for meeting in range(first, min(first + 64, meetings)):
                stream = branch(today, draws.FIRST_MEETING + meeting)
                contact = _stranger_met(e, person, past, stream)
                found = contact != NO_ONE and _is_reached(e, inquiry, contact, layer)
                reached |= Word(found) << Word(meeting - first)
            while reached:
                meeting = first + lowest_set_bit(0, reached)
                reached &= reached - ONE
                _trace_meeting(e, inquiry, past, branch(today, draws.FIRST_MEETING + meeting))


@inlined
def _trace_meeting(e: Engine, inquiry: Inquiry, step: int, stream: Word) -> None:
    person, whereabouts = inquiry.person, e.history.whereabouts[noted_in(e, step)]
    contact = _stranger_met(e, person, step, stream)
    day = (step + uniform(stream, draws.WAIT)) * e.step_days
    layer = e.layers.layer_weight.size
    share = share_under_orders(e, whereabouts, step, layer, person, contact)
    share *= 1 - e.history.closed[noted_in(e, step), layer]
    if (
        contact != person
        and inquiry.earliest <= day < inquiry.latest
        and uniform(stream, draws.TAKES_PLACE) < share
        and _both_free(e, person, contact, step, day)
    ):
        _post_notice(e, inquiry, contact)


@inlined
def _trace_infection(e: Engine, inquiry: Inquiry, infection: Record, contact: int) -> None:
    in_window = inquiry.earliest <= infection.day <= inquiry.latest
    if in_window and _is_reached(e, inquiry, contact, as_int(infection.layer)):
        _post_notice(e, inquiry, contact)


@inlined
def _trace_infections(e: Engine, inquiry: Inquiry) -> None:
    """The meeting that infected this person, and those in which they infected others."""
    infections, person = e.people.infection, inquiry.person
    own = infections[person]
    if own.episodes and own.infector != OUTSIDE:
        _trace_infection(e, inquiry, own, as_int(own.infector))
    infectee, newest = e.history.last_infectee[person] - 1, math.inf
    # Reinfection relinks an infectee, so stop where the list ceases to be this person's.
    for _ in range(e.people.agents):
        if infectee < 0 or infections[infectee].infector != person:
            break
        infection = infections[infectee]
        if not inquiry.earliest <= infection.day <= newest:
            break
        _trace_infection(e, inquiry, infection, infectee)
        infectee, newest = e.history.previous_infectee[infectee] - 1, infection.day


@phase
def trace_contacts(
    e: Engine, step: int, day: float, person: int, level: int, by_tracers: bool
) -> None:
    """Post a notice to each contact who is found. An interview beyond the capacity is not held."""
    counters, status = e.queue.counters[0], e.people.status[person]
    if by_tracers:
        if counters.interviews_left <= 0:
            return
        counters.interviews_left -= 1
        status.interviews += 1
        e.records[step].interviews += 1
    stream = branch(keyed_stream(e.key, Purpose.RECALL, person), status.interviews)
    earliest = max(day - e.tracers.oldest_days, 0.0)
    latest = day - e.tracers.newest_days
    if not has(e.people.sets, ALIVE, person):
        latest = min(latest, as_float(status.died_day))
    recall, delays = branch(stream, draws.RECALL), branch(stream, draws.NOTICE_DELAYS)
    inquiry = Inquiry(person, level, day, by_tracers, recall, delays, earliest, latest)
    _trace_edges(e, inquiry)
    _trace_pool(e, inquiry)
    _trace_infections(e, inquiry)
