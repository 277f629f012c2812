"""Infection: contacts in continuous time, a discrete-time model's weekly round, and imports."""

import math

import numpy as np

from abm.kernels import draws
from abm.kernels.bits import Word, bit, has, lowest_set_bit
from abm.kernels.data import AWAY, CAME_OR_WENT, HOME, OUTSIDE, SUSCEPTIBLE, Cases, Engine, Record
from abm.kernels.diagnosis import diagnose
from abm.kernels.illness import show_symptoms
from abm.kernels.lines import takes_effect
from abm.kernels.machine import as_float, as_int, inlined, phase, prefetch
from abm.kernels.meetings import (
    NO_ONE,
    SEARCH_LIMIT,
    either_is_away,
    is_closed,
    meets_on,
    pick_edge,
    pick_layer,
    pool_partner,
    share_a_home,
    share_under_orders,
)
from abm.kernels.natural_history import (
    contact_stream,
    draw_natural_histories,
    end_stage,
    episode_of,
    history_stream,
    infect,
    next_due,
    reports,
    schedule_contact,
)
from abm.kernels.places import noted_in, reassign, was_away
from abm.kernels.queue import IMPORT, post
from abm.kernels.streams import (
    Purpose,
    bernoulli_mask,
    branch,
    exponential,
    keyed_stream,
    pick,
    uniform,
)


@phase
def _survives_measures(e: Engine, layer: int, person: int, other: int, stream: Word) -> bool:
    measures = e.measures
    standing = layer < e.layers.layer_weight.size
    if standing and is_closed(e, measures.closed[layer], layer, person, other):
        return False
    chance = measures.transmits[layer] * (measures.risk[other] if measures.risk.size else 1.0)
    return bool(uniform(stream, draws.TRANSMITS) < chance)


@inlined
def _make_contact(e: Engine, step: int, case: Record) -> None:
    """An infectious contact falls due. It is thinned by today's whereabouts."""
    sets, layers, stream = e.people.sets, e.layers, contact_stream(e, case)
    person, day = as_int(case.person), as_float(case.next_contact)
    # Drawn first, the next contact's time is worked out while this one's partner is looked up.
    case.contacts_made += 1
    schedule_contact(e, case)
    layer = pick_layer(e, person, uniform(stream, draws.LAYER))
    in_pool = layer == layers.layer_weight.size
    if in_pool:
        other = pool_partner(e, sets, person, stream)
    else:
        position = pick_edge(layers, person, layer, uniform(stream, draws.EDGE))
        other = as_int(layers.members[position]) if meets_on(layers, position, day) else NO_ONE
    if other == NO_ONE or not has(sets, SUSCEPTIBLE, other):
        return
    if not in_pool and layers.is_household[layer]:
        happens = share_a_home(e, person, other)
    elif either_is_away(sets, person, other):
        return
    else:
        share = share_under_orders(e, sets, step, layer, person, other)
        happens = share == 1 or uniform(stream, draws.TAKES_PLACE) < share
    if happens and e.measures.transmits.size:
        happens = _survives_measures(e, layer, person, other, stream)
    if happens:
        infect(e, other, day, person, layer)
        reassign(e, step, other)
        e.records[step].new_infections += 1


@phase
def _come_forward(e: Engine, step: int, case: Record) -> None:
    """A withdrawal, or an onset in discrete time. Neither has a delay, so neither is queued."""
    person, day = as_int(case.person), as_float(case.diagnosis_day)
    episode, withdrawn = episode_of(e, person), e.disease.stages[case.stage].withdrawn
    case.diagnosis_day = math.inf
    if not withdrawn:
        show_symptoms(e, person, day)
    if withdrawn or reports(e, history_stream(e, person, episode)):
        diagnose(e, step, takes_effect(e, day), person, episode, e.tracers.on_symptoms)


@inlined
def take_turn(e: Engine, step: int, case: Record, due: float) -> bool:
    """Handle what is due of a case. Returns whether its infection is over."""
    if due == case.stage_ends:
        return end_stage(e, step, case)
    if due == case.diagnosis_day:
        _come_forward(e, step, case)
    else:
        _make_contact(e, step, case)
    return False


@inlined
def drop_case(cases: Cases, slot: int) -> None:
    """The last case takes its place."""
    last = cases.current[0] - 1
    cases.current[0] = last
    cases.natural_history[slot] = cases.natural_history[last]
    cases.due[slot] = cases.due[last]


@inlined
def _play(e: Engine, step: int, slot: int, until: float) -> None:
    cases = e.cases
    while slot < cases.current[0] and cases.due[slot] < until:
        case = cases.natural_history[slot]
        if take_turn(e, step, case, cases.due[slot]):
            drop_case(cases, slot)
        else:
            cases.due[slot] = next_due(case)


@inlined
def find_busy(cases: Cases, start: int, stop: int, until: float) -> int:
    """List the cases of a block that have an event due, and send for their records."""
    found = 0
    for slot in range(np.uint64(start), np.uint64(stop)):
        cases.busy[np.uint64(found)] = slot
        found += cases.due[slot] < until
    for index in range(found):
        prefetch(cases.natural_history, cases.busy[index])
    return found


@inlined
def _send_for_contacts(e: Engine, busy: int) -> None:
    """In a large population most time would otherwise go in waiting for memory, case by case."""
    cases = e.cases
    if e.layers.members.size:
        for index in range(busy):
            prefetch(e.layers.spans, cases.natural_history[cases.busy[index]].person)
        for index in range(busy):
            person = cases.natural_history[cases.busy[index]].person
            for layer in range(e.layers.layer_weight.size):
                start, length = e.layers.spans[person, layer, 0], e.layers.spans[person, layer, 1]
                prefetch(e.layers.members, start)
                prefetch(e.layers.members, start + length - 1)


@phase
def run_cases(e: Engine, step: int, until: float) -> None:
    """Play every case forward to `until`, including those that it causes on the way.

    Events keep their exact times. Only their order within a step is arbitrary, which matters when
    two cases reach the same person in one step.
    """
    cases, start = e.cases, 0
    while True:
        draw_natural_histories(e)
        stop = min(start + cases.busy.size, cases.current[0])
        if stop == start:
            return
        busy = find_busy(cases, start, stop, until)
        _send_for_contacts(e, busy)
        for index in range(busy):
            _play(e, step, cases.busy[index], until)
        start = min(stop, cases.current[0])


@inlined
def import_case(e: Engine, step: int, day: float, person: int) -> None:
    if has(e.people.sets, SUSCEPTIBLE, person):
        infect(e, person, day, OUTSIDE, OUTSIDE)
        e.records[step].new_infections += 1


@phase
def import_cases(e: Engine, step: int) -> None:
    """Exposures from outside arrive at random times, and infect whoever is susceptible."""
    if e.disease.imports_per_day == 0:
        return
    stream, counter = keyed_stream(e.key, Purpose.IMPORT, step), 0
    elapsed = exponential(stream, 0) / e.disease.imports_per_day
    while elapsed < e.step_days:
        person = pick(stream, counter + 1, e.people.agents)
        day = step * e.step_days + (e.step_days if e.mixing.weekly else elapsed)
        if e.timing.ordered:
            post(e, day, IMPORT, person, 0)
        else:
            import_case(e, step, day, person)
        counter += 2
        elapsed += exponential(stream, counter) / e.disease.imports_per_day


@inlined
def _weekly_infector(e: Engine, step: int, person: int, cases: int) -> int:
    """One of the first `cases` cases, by the time that it spent in the same place as `person`."""
    sets, attempt = e.people.sets, 0
    choices = branch(keyed_stream(e.key, Purpose.WEEKLY_SOURCE, person), step)
    moments = branch(keyed_stream(e.key, Purpose.WEEKLY_MOMENT, person), step)
    while True:
        infector = as_int(e.cases.natural_history[pick(choices, attempt, cases)].person)
        day = (step + uniform(moments, attempt)) * e.step_days
        together = has(sets, HOME, infector) == has(sets, HOME, person)
        # Someone who left twice in a week seems to have been away for all of it.
        if together and (attempt > SEARCH_LIMIT * cases or not was_away(e, infector, step, day)):
            return infector
        attempt += 1


@inlined
def _weekly_exposure(e: Engine, place: int, infected: float, present: float) -> float:
    rate = e.mixing.transmission_per_day * e.mixing.by_place[place] * e.step_days
    if e.measures.transmits.size:
        rate *= e.measures.transmits[0]
    return rate * max(infected, 0.0) / max(present, 1.0)


@inlined
def _weekly_chance(e: Engine, exposure: float) -> float:
    return exposure if e.mixing.linear else -math.expm1(-exposure)


@inlined
def _weekly_infectees(e: Engine, step: int, index: int, exposure: float, among: Word) -> Word:
    """Exposure follows a person's risk, and the share of the week for which they are present."""
    stream, risk = keyed_stream(e.key, Purpose.WEEKLY_INFECTION, index), e.measures.risk
    away = e.history.whereabouts[noted_in(e, step)][AWAY, index]
    singly = among if risk.size else among & e.people.sets[CAME_OR_WENT, index]
    infectees = bernoulli_mask(stream, step, _weekly_chance(e, exposure), among & ~singly & ~away)
    while singly:
        person = lowest_set_bit(index, singly)
        singly ^= bit(person)
        present = max((0.0 if away & bit(person) else 1.0) - e.people.absence[person], 0.0)
        chance = _weekly_chance(e, exposure * present * (risk[person] if risk.size else 1.0))
        infectees |= bernoulli_mask(stream, step, chance, bit(person))
    return infectees


@inlined
def _forget_absences(e: Engine) -> None:
    moved = e.people.sets[CAME_OR_WENT]
    for index in range(moved.size):
        while moved[index]:
            person = lowest_set_bit(index, moved[index])
            moved[index] ^= bit(person)
            e.people.absence[person] = 0


@phase
def meet_weekly(e: Engine, step: int) -> None:
    """Infect each active susceptible by the realised share of cases where they spend the week."""
    sets, record, cases = e.people.sets, e.records[step], e.cases.current[0]
    at_work = _weekly_exposure(e, 0, record.infected_at_work, record.at_work)
    at_home = _weekly_exposure(e, 2, record.infected_at_home, record.at_home)
    for index in range(sets.shape[1] if cases else 0):
        home = sets[HOME, index]
        exposed = sets[SUSCEPTIBLE, index]
        infectees = _weekly_infectees(e, step, index, at_work, exposed & ~home)
        infectees |= _weekly_infectees(e, step, index, at_home, exposed & home)
        while infectees:
            person = lowest_set_bit(index, infectees)
            infectees ^= bit(person)
            infect(e, person, (step + 1) * e.step_days, _weekly_infector(e, step, person, cases), 0)
            record.new_infections += 1
    _forget_absences(e)
