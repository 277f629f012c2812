"""The two entry points of the engine: set the scene, and advance one step."""

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import EVERYBODY, ONE, Word, add, has, remove
from abm.kernels.counts import count_places, count_states
from abm.kernels.data import (
    ALIVE,
    FALSELY_DIAGNOSED,
    HAS_APP,
    IGNORES_ISOLATION,
    IGNORES_ORDERS,
    KNOWN,
    NEWLY_DIAGNOSED,
    OUTSIDE,
    QUARANTINED,
    SUSCEPTIBLE,
    Engine,
    InitialNumbers,
    Traits,
)
from abm.kernels.diagnosis import diagnose
from abm.kernels.events import open_step, place_people, run_events
from abm.kernels.groups import has_groups, member
from abm.kernels.immunity import vaccinate, vaccinate_groups, wane
from abm.kernels.machine import as_int, phase
from abm.kernels.natural_history import draw_natural_histories, infect
from abm.kernels.queue import start_of
from abm.kernels.reference import by_reference
from abm.kernels.streams import Purpose, bernoulli_mask, keyed_stream, pick
from abm.kernels.transmit import import_cases, meet_weekly, run_cases
from planner.compiled import kernel


@phase
def _everyone(e: Engine, index: int) -> Word:
    left = e.people.agents - 64 * index
    return EVERYBODY if left >= 64 else (ONE << Word(left)) - ONE


@phase
def draw_traits(e: Engine, traits: Traits) -> None:
    """Drawn again with a higher chance, a trait stays with all who had it."""
    sets = e.people.sets
    for index in range(sets.shape[1]):
        everyone = _everyone(e, index)
        for row, purpose, chance in (
            (IGNORES_ORDERS, Purpose.IGNORES_ORDERS, 1 - traits.obeys_orders),
            (IGNORES_ISOLATION, Purpose.IGNORES_ISOLATION, 1 - traits.obeys_isolation),
            (HAS_APP, Purpose.APP, traits.has_app),
        ):
            sets[row, index] = bernoulli_mask(
                keyed_stream(e.key, purpose, index), 0, chance, everyone
            )


@phase
def _seed(e: Engine, group: int, cases: int, immune: int) -> None:
    sets, stream, attempt = e.people.sets, keyed_stream(e.key, Purpose.SEEDING, group), 0
    for rank in range(cases + immune):
        while True:
            if has_groups(e):
                person = member(e, group, stream, attempt)
            else:
                person = pick(stream, attempt, e.people.agents)
            if has(sets, SUSCEPTIBLE, person):
                break
            attempt += 1
        if rank < cases:
            infect(e, person, 0.0, OUTSIDE, OUTSIDE)
        else:
            remove(sets, SUSCEPTIBLE, person)
            if e.mixing.recovery_is_known:
                add(sets, KNOWN, person)


@phase
def _draw_first_cases(e: Engine, part_way: int) -> None:
    """The model's own may begin part-way through their stages. Named ones are newly infected."""
    e.cases.totals[0].seeding = part_way
    draw_natural_histories(e)
    e.cases.totals[0].seeding = 0


@kernel
def begin(
    engine: Engine,
    traits: Traits,
    named_cases: NDArray[np.int64],
    numbers: InitialNumbers,
) -> None:
    """Set up day 0: `named_cases`, and random `numbers` of unknown cases, known ones and immune."""
    e = by_reference(engine)
    draw_traits(e, traits)
    sets = e.people.sets
    for index in range(sets.shape[1]):
        sets[ALIVE, index] = sets[SUSCEPTIBLE, index] = _everyone(e, index)
    for person in named_cases:
        infect(e, person, 0.0, OUTSIDE, OUTSIDE)
    _draw_first_cases(e, as_int(0))
    if has_groups(e):
        for group in range(e.groups.members.shape[0]):
            _seed(e, group, e.groups.on_day_zero[group, 0], e.groups.on_day_zero[group, 1])
    else:
        _seed(e, as_int(0), numbers.unknown_cases + numbers.known_cases, numbers.immune)
    _draw_first_cases(e, as_int(1))
    for slot in range(e.cases.current[0]):
        case = e.cases.natural_history[slot]
        already_known = slot >= e.cases.current[0] - numbers.known_cases
        if already_known or case.diagnosis_day == 0:
            traced = e.tracers.on_symptoms and not already_known
            diagnose(e, as_int(0), 0.0, as_int(case.person), as_int(1), traced)
    count_states(e, 0)


@phase
def _forget_diagnoses(e: Engine) -> None:
    sets = e.people.sets
    # Reading first leaves untouched, and so unallocated, the memory of a run with no diagnoses.
    for index in range(sets.shape[1]):
        if sets[NEWLY_DIAGNOSED, index]:
            sets[NEWLY_DIAGNOSED, index] = 0
        if e.tests.signalling and sets[FALSELY_DIAGNOSED, index]:
            sets[FALSELY_DIAGNOSED, index] &= sets[QUARANTINED, index]


@kernel
def advance(engine: Engine, step: int) -> bool:
    """Carry out the orders in `engine.records[step]`, and write the state into the next row.

    Returns False if the queue of events needs more room. Call it again to go on.
    """
    e = by_reference(engine)
    if not e.timing.queued or e.queue.counters[0].step < step:
        _forget_diagnoses(e)
        wane(e, step)
        vaccinate(e, step)
        vaccinate_groups(e, step)
        if e.timing.queued:
            open_step(e, step)
        else:
            place_people(e, step)
    if e.timing.queued and not run_events(e, step):
        return False
    if e.mixing.weekly:
        meet_weekly(e, step)
    if not e.timing.ordered:
        import_cases(e, step)
        run_cases(e, step, start_of(e, step + 1))
    if not e.mixing.weekly:
        count_places(e, step, 0.5)
    vaccinate_groups(e, step)
    count_states(e, step + 1)
    return True
