"""The two entry points of the engine: set the scene, and advance one step."""

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import EVERYBODY, ONE, Word, add, has, remove
from abm.kernels.data import (
    ALIVE,
    AWAY,
    HAS_APP,
    HOME,
    IGNORES_ISOLATION,
    IGNORES_ORDERS,
    KNOWN,
    OUTSIDE,
    SUSCEPTIBLE,
    Engine,
    InitialNumbers,
    Traits,
)
from abm.kernels.machine import phase
from abm.kernels.natural_history import draw_natural_histories, infect, vaccinate, wane
from abm.kernels.places import assign, count_places, count_states, diagnose
from abm.kernels.screen import act_on_signals, deliver_results, draw_weekly_signals, take_tests
from abm.kernels.streams import Purpose, bernoulli_mask, keyed_stream, pick
from abm.kernels.trace import end_quarantines, trace_contacts
from abm.kernels.transmit import import_cases, meet_weekly, run_cases
from planner.compiled import kernel


@phase
def _draw_traits(e: Engine, traits: Traits) -> None:
    sets = e.people.sets
    for index in range(sets.shape[1]):
        left = e.people.agents - 64 * index
        everyone = EVERYBODY if left >= 64 else (ONE << Word(left)) - ONE
        sets[ALIVE, index] = sets[SUSCEPTIBLE, index] = everyone
        for row, purpose, chance in (
            (IGNORES_ORDERS, Purpose.IGNORES_ORDERS, 1 - traits.obeys_orders),
            (IGNORES_ISOLATION, Purpose.IGNORES_ISOLATION, 1 - traits.obeys_isolation),
            (HAS_APP, Purpose.APP, traits.has_app),
        ):
            sets[row, index] = bernoulli_mask(
                keyed_stream(e.key, purpose, index), 0, chance, everyone
            )


@kernel
def begin(
    e: Engine,
    traits: Traits,
    named_cases: NDArray[np.int64],
    numbers: InitialNumbers,
) -> None:
    """Set up day 0: `named_cases`, and random `numbers` of unknown cases, known ones and immune."""
    _draw_traits(e, traits)
    sets, stream, attempt = e.people.sets, keyed_stream(e.key, Purpose.SEEDING, 0), 0
    for person in named_cases:
        infect(e, person, 0.0, OUTSIDE, OUTSIDE)
    unknown, known, immune = numbers
    for rank in range(unknown + known + immune):
        person = pick(stream, attempt, e.people.agents)
        while not has(sets, SUSCEPTIBLE, person):
            attempt += 1
            person = pick(stream, attempt, e.people.agents)
        if rank < unknown + known:
            infect(e, person, 0.0, OUTSIDE, OUTSIDE)
            if rank >= unknown:
                diagnose(e, 0, person, False)
        else:
            remove(sets, SUSCEPTIBLE, person)
            if e.mixing.recovery_is_known:
                add(sets, KNOWN, person)
    draw_natural_histories(e)
    for case in e.cases.natural_history[: e.cases.current[0]]:
        if case.diagnosis_day == 0:
            diagnose(e, 0, case.person, e.tracers.on_symptoms)
    count_states(e, 0)


@phase
def _find_cases(e: Engine, step: int) -> None:
    if step % e.tests.week_steps == 0:
        draw_weekly_signals(e, step)
    end_quarantines(e, step)
    if e.tracers.depth:
        trace_contacts(e, step)
    act_on_signals(e, step)
    take_tests(e, step)
    deliver_results(e, step)


@kernel
def advance(e: Engine, step: int) -> None:
    """Carry out the orders in `e.records[step]`, and write the state into the next row."""
    wane(e, step)
    vaccinate(e, step)
    tests = e.tests
    if (
        e.tracers.depth
        or tests.screening_per_day + tests.signal_if_infected + tests.signal_if_susceptible
    ):
        _find_cases(e, step)
    assign(e, step)
    if e.tracers.depth:
        history = e.history.whereabouts[step % e.history.whereabouts.shape[0]]
        for index in range(history.shape[1]):
            history[HOME, index] = e.people.sets[HOME, index]
            history[AWAY, index] = e.people.sets[AWAY, index]

    # In continuous time people change places within a step, so average its two ends.
    count_places(e, step, 1.0 if e.mixing.weekly else 0.5)
    if e.mixing.weekly:
        meet_weekly(e, step)
    import_cases(e, step)
    run_cases(e, step, (step + 1) * e.step_days)
    if not e.mixing.weekly:
        count_places(e, step, 0.5)
    count_states(e, step + 1)
