"""What can be done to people between two steps. Each is compiled only if it is used."""

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import add
from abm.kernels.data import (
    CLOSED_OUT,
    NONE,
    TRANSMISSION_TIME,
    Engine,
    Record,
    Traits,
)
from abm.kernels.durations import chance_below
from abm.kernels.events import ENDED
from abm.kernels.immunity import give_dose
from abm.kernels.machine import inlined
from abm.kernels.meetings import is_closed
from abm.kernels.natural_history import draw_natural_histories, next_due, time_contact
from abm.kernels.places import keep_away
from abm.kernels.queue import TEST_REQUEST, post, start_of
from abm.kernels.reference import by_reference
from abm.kernels.step import draw_traits
from abm.kernels.streams import Purpose, keyed_stream, uniform
from abm.kernels.transmit import import_case
from planner.compiled import kernel

Numbers = NDArray[np.int64]


@kernel
def isolate(engine: Engine, step: int, people: Numbers, days: float) -> None:
    e = by_reference(engine)
    for person in people:
        keep_away(e, person, start_of(e, step), days)


@kernel
def request_tests(engine: Engine, step: int, people: Numbers) -> None:
    """As events, since a new week clears the queue for tests."""
    e = by_reference(engine)
    for person in people:
        post(e, start_of(e, step), TEST_REQUEST, person, NONE)


@kernel
def infect(engine: Engine, step: int, people: Numbers) -> None:
    e = by_reference(engine)
    for person in people:
        import_case(e, step, start_of(e, step), person)
    draw_natural_histories(e)


@kernel
def vaccinate(engine: Engine, step: int, people: Numbers, efficacy: float) -> None:
    e = by_reference(engine)
    for person in people:
        give_dose(e, step, person, efficacy)
    e.records[step].measure_doses += people.size


@kernel
def close_out(engine: Engine) -> None:
    """The members of each closed group. On a network, the closed share of a layer's people."""
    e = by_reference(engine)
    e.people.sets[CLOSED_OUT] = 0
    for layer in range(e.layers.layer_weight.size):
        share = e.measures.closed[layer] * (layer != e.measures.community)
        for person in range(e.people.agents if share else 0):
            if e.measures.in_groups:
                out = is_closed(e, share, layer, person, person)
            else:
                out = uniform(keyed_stream(e.key, Purpose.CLOSED_OUT, person), 0) < share
            if out and e.layers.spans[person, layer, 1]:
                add(e.people.sets, CLOSED_OUT, person)


@kernel
def redraw_traits(engine: Engine, traits: Traits) -> None:
    draw_traits(by_reference(engine), traits)


@inlined
def _progress_by(e: Engine, schedule: Record, day: float) -> float:
    if e.disease.timed_from_onset:
        past = chance_below(e.durations, TRANSMISSION_TIME, day - schedule.origin)
        return 1.0 if past >= 1 else float((past - schedule.extent) / (1 - schedule.extent))
    return float((day - schedule.origin) / schedule.extent) if schedule.extent > 0 else 1.0


@kernel
def hasten_contacts(engine: Engine, step: int, factor: float) -> None:
    """Multiply each case's rate of contacts. The wait for its next has no memory, so it shrinks."""
    e = by_reference(engine)
    day = start_of(e, step)
    for slot in range(e.cases.current[0]):
        case = e.cases.natural_history[slot]
        if e.cases.due[slot] == ENDED or e.disease.stages[case.stage].infectiousness == 0:
            continue
        case.contact_rate *= factor
        if e.people.schedule.size == 0:
            case.next_contact = day + (case.next_contact - day) / factor
        else:
            schedule = e.people.schedule[case.person]
            done = max(_progress_by(e, schedule, day), 0.0)
            if done < 1:
                schedule.progress = done + max(schedule.progress - done, 0.0) / factor
                case.next_contact = day
                time_contact(e, case)
        e.cases.due[slot] = next_due(case)
