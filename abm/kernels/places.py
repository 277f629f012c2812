"""Who is at work, at home or away."""

from abm.kernels.bits import EVERYBODY, NOBODY, Word, add, bit, has, remove
from abm.kernels.data import (
    ALIVE,
    AWAY,
    HOME,
    IGNORES_ORDERS,
    INFECTED,
    ISOLATED,
    KEPT_HOME,
    KNOWN,
    QUARANTINE,
    QUARANTINED,
    SUSCEPTIBLE,
    Engine,
)
from abm.kernels.groups import has_groups
from abm.kernels.machine import inlined, phase
from abm.kernels.queue import RELEASE, has_come, later, post, start_of
from abm.kernels.streams import Purpose, bernoulli_mask, keyed_stream


@inlined
def known(e: Engine, index: int) -> Word:
    """The people in a word whose status the planner knows. Orders go by nothing else."""
    sets = e.people.sets
    return ~sets[SUSCEPTIBLE, index] if e.mixing.status_is_public else sets[KNOWN, index]


@inlined
def _by_status(
    e: Engine, stream: Word, tick: int, index: int, among: Word, shares: tuple[float, float, float]
) -> Word:
    unknown, known_infected, known_recovered = shares
    if unknown == known_infected == known_recovered:
        return bernoulli_mask(stream, tick, unknown, among)
    identified, infected = known(e, index), e.people.sets[INFECTED, index]
    return (
        bernoulli_mask(stream, tick, unknown, among & ~identified)
        | bernoulli_mask(stream, tick, known_infected, among & identified & infected)
        | bernoulli_mask(stream, tick, known_recovered, among & identified & ~infected)
    )


@phase
def _sent_home(e: Engine, step: int, purpose: Purpose, index: int, among: Word) -> Word:
    sets, orders = e.people.sets, e.records[step]
    stream, tick = keyed_stream(e.key, purpose, index), step if e.mixing.rotating else 0
    among &= sets[ALIVE, index] & ~sets[IGNORES_ORDERS, index]
    if has_groups(e):
        return _sent_home_by_group(e, step, stream, tick, index, among)
    shares = orders.home_unknown, orders.home_infected, orders.home_recovered
    return _by_status(e, stream, tick, index, among, shares)


@phase
def _sent_home_by_group(
    e: Engine, step: int, stream: Word, tick: int, index: int, among: Word
) -> Word:
    sent, home = NOBODY, e.groups.home
    for group in range(home.shape[1]):
        members = among & e.groups.members[group, index]
        if members:
            shares = home[step, group, 0], home[step, group, 1], home[step, group, 2]
            sent |= _by_status(e, stream, tick, index, members, shares)
    return sent


@inlined
def _anyone_sent_home(e: Engine, step: int) -> bool:
    """A lockdown of a setting that costs nothing shows only in the orders by group."""
    orders = e.records[step]
    return has_groups(e) or orders.home_unknown + orders.home_infected + orders.home_recovered > 0


@phase
def assign(e: Engine, step: int) -> None:
    """Carry out the orders and the measures that keep people at home."""
    home = e.people.sets[HOME]
    if _anyone_sent_home(e, step):
        for index in range(home.size):
            home[index] = _sent_home(e, step, Purpose.HOME, index, EVERYBODY)
    elif e.measures.keep_home or (step > 0 and _anyone_sent_home(e, step - 1)):
        home[:] = 0
    for index in range(home.size if e.measures.keep_home else 0):
        home[index] |= e.people.sets[KEPT_HOME, index]


@inlined
def reassign(e: Engine, step: int, person: int) -> None:
    """Place someone afresh for the rest of the step, after their status has changed.

    Most people are infected at work. Leaving them there until the next rotation would add about
    1% to transmission under a deep lockdown, however large the population.
    """
    if e.measures.keep_home and has(e.people.sets, KEPT_HOME, person):
        return
    if _anyone_sent_home(e, step):
        index, purpose = person >> 6, Purpose.HOME_AGAIN if e.mixing.rotating else Purpose.HOME
        others = e.people.sets[HOME, index] & ~bit(person)
        e.people.sets[HOME, index] = others | _sent_home(e, step, purpose, index, bit(person))


@inlined
def update_away(e: Engine, person: int, day: float) -> None:
    """Call this after a change to someone's isolation or quarantine."""
    sets, index = e.people.sets, person >> 6
    away = sets[QUARANTINED, index] | sets[ISOLATED, index]
    if away != sets[AWAY, index] and e.people.status.size:
        e.people.status[person].away_changed = day
    sets[AWAY, index] = away


@inlined
def isolate(e: Engine, person: int, day: float) -> None:
    add(e.people.sets, ISOLATED, person)
    update_away(e, person, day)


@inlined
def quarantine(e: Engine, person: int, day: float, until: float) -> None:
    """The caller notes the cause in the person's status, which `release` consults."""
    add(e.people.sets, QUARANTINED, person)
    update_away(e, person, day)
    post(e, until, RELEASE, person, 0)


@phase
def keep_away(e: Engine, person: int, day: float, days: float) -> None:
    """Quarantine on an order or a false positive, unless one of those already lasts longer."""
    status, until = e.people.status[person], later(e, day, days)
    if days > 0 and until > status.release_day:
        status.release_day = until
        quarantine(e, person, day, until)


@inlined
def is_requested(e: Engine, day: float, person: int) -> bool:
    """Whether someone is still doing what the tracers asked."""
    return not has_come(e.people.status[person].request_ends, day)


@inlined
def is_asked_to(e: Engine, action: int, day: float, person: int) -> bool:
    """A request keeps its kind, even if the tracers have since changed theirs."""
    if e.history.last_infectee.size == 0:
        return False
    return bool(e.people.status[person].action == action) and is_requested(e, day, person)


@inlined
def release(e: Engine, person: int, day: float) -> None:
    """End a quarantine, unless the tracers, an order or a positive result still ask for it."""
    status = e.people.status[person]
    if has_come(status.release_day, day) and not is_asked_to(e, QUARANTINE, day, person):
        remove(e.people.sets, QUARANTINED, person)
        update_away(e, person, day)


@inlined
def noted_in(e: Engine, step: int) -> int:
    """Where `TracingHistory.whereabouts` holds a recent step."""
    return step & (e.history.whereabouts.shape[0] - 1)


@phase
def note_whereabouts(e: Engine, step: int) -> None:
    sets, noted = e.people.sets, e.history.whereabouts[noted_in(e, step)]
    for index in range(sets.shape[1]):
        noted[HOME, index] = sets[HOME, index]
        noted[AWAY, index] = sets[AWAY, index]
    for layer in range(e.measures.closed.size):
        e.history.closed[noted_in(e, step), layer] = e.measures.closed[layer]


@inlined
def was_away(e: Engine, person: int, step: int, day: float) -> bool:
    """Whether someone was away at a moment of a recent step, whose whereabouts have been noted.

    Only their latest coming or going has its time kept. An earlier one is put in mid-step.
    """
    at_start = has(e.history.whereabouts[noted_in(e, step)], AWAY, person)
    if step < e.queue.counters[0].placed_step:
        at_end = has(e.history.whereabouts[noted_in(e, step + 1)], AWAY, person)
    else:
        at_end = has(e.people.sets, AWAY, person)
    if at_start == at_end or not (e.timing.exact or e.mixing.weekly):
        return at_start
    changed = float(e.people.status[person].away_changed)
    if changed > start_of(e, step + 1):
        changed = (step + 0.5) * e.step_days
    return at_end if day >= changed else at_start
