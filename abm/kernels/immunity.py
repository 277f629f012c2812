"""Immunity gained by vaccine, and lost by waning."""

import math

from abm.kernels.bits import add, has, remove
from abm.kernels.data import ALIVE, INFECTED, KNOWN, PROTECTED, SUSCEPTIBLE, VACCINATED, Engine
from abm.kernels.groups import count_in, next_in_queue
from abm.kernels.machine import phase, popcount
from abm.kernels.places import known
from abm.kernels.streams import Purpose, bernoulli_mask, exponential, keyed_stream, uniform
from planner.units import WEEK_DAYS


@phase
def vaccinate(e: Engine, step: int) -> None:
    """Doses go to everyone of unknown status, and are wasted on those who are not susceptible."""
    sets, record = e.people.sets, e.records[step]
    chance = -math.expm1(-record.vaccination_per_week * e.step_days / WEEK_DAYS)
    for index in range(sets.shape[1] if chance > 0 else 0):
        candidates = sets[ALIVE, index] & ~known(e, index)
        dosed = bernoulli_mask(
            keyed_stream(e.key, Purpose.VACCINE, index), step, chance, candidates
        )
        protected = dosed & sets[SUSCEPTIBLE, index]
        sets[SUSCEPTIBLE, index] &= ~protected
        sets[KNOWN, index] |= protected
        sets[PROTECTED, index] |= protected
        sets[VACCINATED, index] |= dosed
        record.vaccinations += popcount(dosed)


@phase
def give_dose(e: Engine, step: int, person: int, efficacy: float) -> None:
    """All or nothing. A first dose has the same draw whenever it is given."""
    sets = e.people.sets
    dose = step + 1 if has(sets, VACCINATED, person) else 0
    add(sets, VACCINATED, person)
    e.records[step].vaccinations += 1
    protects = uniform(keyed_stream(e.key, Purpose.PROTECTION, person), dose) < efficacy
    if protects and has(sets, SUSCEPTIBLE, person):
        remove(sets, SUSCEPTIBLE, person)
        add(sets, PROTECTED, person)
        if e.mixing.recovery_is_known:
            add(sets, KNOWN, person)


@phase
def vaccinate_groups(e: Engine, step: int) -> None:
    """Half of a step's doses. Given at both its ends, they act as if given evenly through it."""
    groups = e.groups
    for group in range(groups.members.shape[0]):
        groups.doses_due[group] += groups.doses[step, group] * e.step_days * e.people.agents / 2
        doses = int(groups.doses_due[group])
        if doses:
            groups.doses_due[group] -= doses
            size = groups.starts[group + 1] - groups.starts[group]
            for _ in range(min(doses, size - count_in(e, group, VACCINATED))):
                give_dose(e, step, next_in_queue(e, group), groups.efficacy)


@phase
def wane(e: Engine, step: int) -> None:
    """The immune become susceptible again, and newcomers may replace the dead at the same rate."""
    sets, per_person = e.people.sets, e.disease.waning_per_day * e.step_days
    if per_person == 0:
        return
    # Waning is rare, so jump from one person to the next instead of asking everybody.
    stream = keyed_stream(e.key, Purpose.WANING, step)
    counter, position = 1, exponential(stream, 0) / per_person
    while position < e.people.agents:
        person = int(position)
        if not has(sets, INFECTED, person) and (
            e.disease.replaces_dead or has(sets, ALIVE, person)
        ):
            add(sets, SUSCEPTIBLE, person)
            add(sets, ALIVE, person)
            remove(sets, KNOWN, person)
            remove(sets, PROTECTED, person)
        position += exponential(stream, counter) / per_person
        counter += 1
