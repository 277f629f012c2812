"""Infection: contacts in continuous time, a discrete-time model's weekly round, and imports."""

import math

import numpy as np

from abm.kernels import draws
from abm.kernels.bits import bit, has, lowest_set_bit, remove
from abm.kernels.data import AWAY, HOME, LATENT, OUTSIDE, SUSCEPTIBLE, Engine, Record
from abm.kernels.machine import inlined, phase, prefetch
from abm.kernels.meetings import (
    NO_ONE,
    meeting_share,
    meets_on,
    pick_edge,
    pick_layer,
    pool_partner,
    share_a_home,
)
from abm.kernels.natural_history import (
    contact_stream,
    draw_natural_histories,
    end_infection,
    infect,
    next_due,
    schedule_contact,
)
from abm.kernels.places import diagnose, reassign
from abm.kernels.streams import (
    Purpose,
    bernoulli_mask,
    branch,
    exponential,
    keyed_stream,
    pick,
    uniform,
)


@inlined
def _make_contact(e: Engine, step: int, case: Record) -> None:
    """An infectious contact falls due. It is thinned by today's whereabouts."""
    sets, layers, stream = e.people.sets, e.layers, contact_stream(e, case)
    person, day = int(case.person), case.next_contact
    # Drawn first, the next contact's time is worked out while this one's partner is looked up.
    case.contacts_made += 1
    schedule_contact(e, case)
    layer = pick_layer(e, person, uniform(stream, draws.LAYER))
    in_pool = layer == layers.layer_weight.size
    if in_pool:
        other = pool_partner(e, sets, person, stream)
    else:
        position = pick_edge(layers, person, layer, uniform(stream, draws.EDGE))
        other = int(layers.members[position]) if meets_on(layers, position, day) else NO_ONE
    if other == NO_ONE or not has(sets, SUSCEPTIBLE, other):
        return
    if not in_pool and layers.is_household[layer]:
        happens = share_a_home(e, person, other)
    else:
        share = meeting_share(e, sets, person, other)
        happens = share == 1 or uniform(stream, draws.TAKES_PLACE) < share
    if happens:
        infect(e, other, day, person, layer)
        reassign(e, step, other)
        e.records[step].new_infections += 1


@inlined
def _play(e: Engine, step: int, slot: int, until: float) -> None:
    """Handle the events of the case in `slot`. When it ends, the last case takes its place."""
    cases = e.cases
    while slot < cases.current[0] and cases.due[slot] < until:
        case, due = cases.natural_history[slot], cases.due[slot]
        if due == case.infectious_from:
            remove(e.people.sets, LATENT, case.person)
            case.infectious_from = math.inf
        elif due == case.diagnosis_day:
            diagnose(e, step, case.person, e.tracers.on_symptoms)
            reassign(e, step, case.person)
            case.diagnosis_day = math.inf
        elif due == case.ends:
            end_infection(e, step, case.person)
            last = cases.current[0] - 1
            cases.current[0] = last
            cases.natural_history[slot], cases.due[slot] = (
                cases.natural_history[last],
                cases.due[last],
            )
            continue
        else:
            _make_contact(e, step, case)
        cases.due[slot] = next_due(case)


@inlined
def _find_busy(e: Engine, start: int, stop: int, until: float) -> int:
    """List the cases of a block that have an event due, and send for the data that they will use.

    In a large population most time would otherwise go in waiting for memory, one case at a time.
    """
    cases, layers, found = e.cases, e.layers, 0
    for slot in range(np.uint64(start), np.uint64(stop)):
        cases.busy[np.uint64(found)] = slot
        found += cases.due[slot] < until
    for index in range(found):
        prefetch(cases.natural_history, cases.busy[index])
    if layers.members.size:
        for index in range(found):
            prefetch(layers.spans, cases.natural_history[cases.busy[index]].person)
        for index in range(found):
            person = cases.natural_history[cases.busy[index]].person
            for layer in range(layers.layer_weight.size):
                prefetch(layers.members, layers.spans[person, layer, 0])
                prefetch(
                    layers.members,
                    layers.spans[person, layer, 0] + layers.spans[person, layer, 1] - 1,
                )
    return found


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
        for index in range(_find_busy(e, start, stop, until)):
            _play(e, step, cases.busy[index], until)
        start = min(stop, cases.current[0])


@phase
def import_cases(e: Engine, step: int) -> None:
    """Exposures from outside arrive at random times, and infect whoever is susceptible."""
    if e.disease.imports_per_day == 0:
        return
    stream, counter = keyed_stream(e.key, Purpose.IMPORT, step), 0
    elapsed = exponential(stream, 0) / e.disease.imports_per_day
    while elapsed < e.step_days:
        person = pick(stream, counter + 1, e.people.agents)
        if has(e.people.sets, SUSCEPTIBLE, person):
            day = step * e.step_days + (e.step_days if e.mixing.weekly else elapsed)
            infect(e, person, day, OUTSIDE, OUTSIDE)
            e.records[step].new_infections += 1
        counter += 2
        elapsed += exponential(stream, counter) / e.disease.imports_per_day


@inlined
def _weekly_infector(e: Engine, step: int, person: int, cases: int) -> int:
    """One of the first `cases` cases, at random among those in the same place as `person`."""
    sets, stream, attempt = (
        e.people.sets,
        branch(keyed_stream(e.key, Purpose.WEEKLY_SOURCE, person), step),
        0,
    )
    while True:
        infector = int(e.cases.natural_history[pick(stream, attempt, cases)].person)
        if not has(sets, AWAY, infector) and has(sets, HOME, infector) == has(sets, HOME, person):
            return infector
        attempt += 1


@inlined
def _weekly_chance(e: Engine, place: int, infected: float, present: float) -> float:
    rate = e.mixing.transmission_per_day * e.mixing.by_place[place] * e.step_days
    exposure = rate * infected / max(present, 1.0)
    return exposure if e.mixing.linear else -math.expm1(-exposure)


@phase
def meet_weekly(e: Engine, step: int) -> None:
    """Infect each active susceptible by the realised share of cases where they spend the week."""
    sets, record, cases = e.people.sets, e.records[step], e.cases.current[0]
    at_work = _weekly_chance(e, 0, record.infected_at_work, record.at_work)
    at_home = _weekly_chance(e, 2, record.infected_at_home, record.at_home)
    for index in range(sets.shape[1] if cases else 0):
        stream, home = keyed_stream(e.key, Purpose.WEEKLY_INFECTION, index), sets[HOME, index]
        exposed = sets[SUSCEPTIBLE, index] & ~sets[AWAY, index]
        infectees = bernoulli_mask(stream, step, at_work, exposed & ~home)
        infectees |= bernoulli_mask(stream, step, at_home, exposed & home)
        while infectees:
            person = lowest_set_bit(index, infectees)
            infectees ^= bit(person)
            infect(e, person, (step + 1) * e.step_days, _weekly_infector(e, step, person, cases), 0)
            record.new_infections += 1
