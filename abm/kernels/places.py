"""Who is at work, at home or away, and the head counts."""

from abm.kernels.bits import EVERYBODY, Word, Words, add, bit, has
from abm.kernels.data import (
    ALIVE,
    AWAY,
    HOME,
    IGNORES_ISOLATION,
    IGNORES_ORDERS,
    INFECTED,
    ISOLATED,
    KNOWN,
    QUARANTINED,
    SUSCEPTIBLE,
    TO_INTERVIEW,
    Engine,
    Record,
)
from abm.kernels.machine import inlined, phase, popcount
from abm.kernels.streams import Purpose, bernoulli_mask, keyed_stream


@inlined
def known(e: Engine, index: int) -> Word:
    """The people in a word whose status the planner knows. Orders go by nothing else."""
    sets = e.people.sets
    return ~sets[SUSCEPTIBLE, index] if e.mixing.status_is_public else sets[KNOWN, index]


@inlined
def _sent_home(e: Engine, step: int, purpose: Purpose, index: int, among: Word) -> Word:
    sets, orders = e.people.sets, e.records[step]
    stream, tick = keyed_stream(e.key, purpose, index), step if e.mixing.rotating else 0
    among &= sets[ALIVE, index] & ~sets[IGNORES_ORDERS, index]
    if orders.home_unknown == orders.home_infected == orders.home_recovered:
        return bernoulli_mask(stream, tick, orders.home_unknown, among)
    identified, infected = known(e, index), sets[INFECTED, index]
    return (
        bernoulli_mask(stream, tick, orders.home_unknown, among & ~identified)
        | bernoulli_mask(stream, tick, orders.home_infected, among & identified & infected)
        | bernoulli_mask(stream, tick, orders.home_recovered, among & identified & ~infected)
    )


@inlined
def _anyone_sent_home(orders: Record) -> bool:
    return bool(orders.home_unknown + orders.home_infected + orders.home_recovered > 0)


@phase
def assign(e: Engine, step: int) -> None:
    """Carry out the orders to stay home."""
    home = e.people.sets[HOME]
    if _anyone_sent_home(e.records[step]):
        for index in range(home.size):
            home[index] = _sent_home(e, step, Purpose.HOME, index, EVERYBODY)
    elif step > 0 and _anyone_sent_home(e.records[step - 1]):
        home[:] = 0


@inlined
def reassign(e: Engine, step: int, person: int) -> None:
    """Place someone afresh for the rest of the step, after their status has changed.

    Most people are infected at work. Leaving them there until the next rotation would add about
    1% to transmission under a deep lockdown, however large the population.
    """
    if _anyone_sent_home(e.records[step]):
        index, purpose = person >> 6, Purpose.HOME_AGAIN if e.mixing.rotating else Purpose.HOME
        others = e.people.sets[HOME, index] & ~bit(person)
        e.people.sets[HOME, index] = others | _sent_home(e, step, purpose, index, bit(person))


@inlined
def diagnose(e: Engine, step: int, person: int, starts_tracing: bool) -> None:
    """A case becomes known, and isolates until recovery."""
    sets = e.people.sets
    if has(sets, KNOWN, person):
        return
    add(sets, KNOWN, person)
    e.records[step].diagnoses += 1
    if not has(sets, IGNORES_ISOLATION, person):
        add(sets, ISOLATED, person)
        add(sets, AWAY, person)
    if starts_tracing:
        add(sets, TO_INTERVIEW, person)


@inlined
def quarantine(e: Engine, person: int, step: int, steps: int) -> None:
    """Keep someone away for `steps` from now, unless they are already due out later."""
    people = e.people
    if steps > 0:
        people.release_step[person] = max(people.release_step[person], step + steps)
        add(people.sets, QUARANTINED, person)
        add(people.sets, AWAY, person)


@inlined
def release(sets: Words, index: int, freed: Word) -> None:
    sets[QUARANTINED, index] &= ~freed
    sets[AWAY, index] = sets[QUARANTINED, index] | sets[ISOLATED, index]


@phase
def count_places(e: Engine, step: int, weight: float) -> None:
    """Add today's head counts to the record, from the same sets that transmission reads."""
    sets, record = e.people.sets, e.records[step]
    alive = away = home = confined = sick = sick_home = 0
    for index in range(sets.shape[1]):
        active = sets[ALIVE, index] & ~sets[AWAY, index]
        infected = active & sets[INFECTED, index]
        alive += popcount(sets[ALIVE, index])
        away += popcount(sets[AWAY, index])
        confined += popcount(sets[QUARANTINED, index] & ~sets[ISOLATED, index])
        home += popcount(active & sets[HOME, index])
        sick += popcount(infected)
        sick_home += popcount(infected & sets[HOME, index])
    record.at_work += weight * (alive - away - home)
    record.at_home += weight * home
    record.isolated += weight * away
    record.quarantined += weight * confined
    record.infected_at_work += weight * (sick - sick_home)
    record.infected_at_home += weight * sick_home


@phase
def count_states(e: Engine, step: int) -> None:
    sets, record = e.people.sets, e.records[step]
    alive = susceptible = infected = recovered = known_infected = unknown_recovered = 0
    for index in range(sets.shape[1]):
        immune = sets[ALIVE, index] & ~sets[SUSCEPTIBLE, index] & ~sets[INFECTED, index]
        alive += popcount(sets[ALIVE, index])
        susceptible += popcount(sets[SUSCEPTIBLE, index])
        infected += popcount(sets[INFECTED, index])
        recovered += popcount(immune)
        known_infected += popcount(sets[INFECTED, index] & known(e, index))
        unknown_recovered += popcount(immune & ~known(e, index))
    record.day = step * e.step_days
    record.susceptible, record.infected, record.recovered = susceptible, infected, recovered
    record.dead = e.people.agents - alive
    record.known_infected, record.unknown_recovered = known_infected, unknown_recovered
