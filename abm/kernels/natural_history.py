"""One infection, from its start to recovery or death, and immunity gained and lost."""

import math

from abm.kernels.bits import NOBODY, Word, add, bit, has, remove
from abm.kernels.data import (
    ALIVE,
    INFECTED,
    ISOLATED,
    KNOWN,
    LATENT,
    OUTSIDE,
    SUSCEPTIBLE,
    Engine,
    Record,
)
from abm.kernels.machine import inlined, phase, prefetch, size
from abm.kernels.meetings import total_weight
from abm.kernels.places import known, reassign, release
from abm.kernels.streams import Luck, branch, chosen, exponential, gamma, stream, uniform

EPISODE_BITS = 24
"""A later infection of the same person starts its contact counter this many bits higher."""


@inlined
def _episode(e: Engine, person: int) -> int:
    # Without waning nobody is infected twice, which spares a read from slow memory.
    return int(e.people.infection[person].episodes) if e.disease.waning_per_day > 0 else 0


@inlined
def contact_luck(e: Engine, case: Record) -> Word:
    """The draws for a case's next contact. Counter 0 is the wait for it."""
    return branch(stream(e.key, Luck.CONTACT, case.person), case.contacts_made)


@inlined
def schedule_contact(e: Engine, case: Record) -> None:
    case.next_contact += exponential(contact_luck(e, case), 0) / case.contacts_per_day


@inlined
def next_due(case: Record) -> float:
    return float(min(min(case.next_contact, case.ends), min(case.infectious_from, case.noticed)))


@inlined
def _in_whole_steps(e: Engine, days: float) -> float:
    """The middle of the step in which a wait of `days` runs out."""
    return (math.floor(days / e.step_days) + 0.5) * e.step_days


@inlined
def infect(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    """Mark a new case. Its course is drawn later, once its data have come from memory."""
    remove(e.people.sets, SUSCEPTIBLE, person)
    add(e.people.sets, INFECTED, person)
    caught = e.cases.caught[e.cases.caught_count[0]]
    e.cases.caught_count[0] += 1
    caught.person, caught.day, caught.infector, caught.layer = person, day, infector, layer
    prefetch(e.people.infection, person)
    prefetch(e.ties.spans, person)


@inlined
def start_courses(e: Engine) -> None:
    """Add everyone who has just been infected to the list of cases."""
    for index in range(e.cases.caught_count[0]):
        caught = e.cases.caught[index]
        _start_course(e, caught.person, caught.day, caught.infector, caught.layer)
    e.cases.caught_count[0] = 0


@inlined
def _start_course(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    disease, sets, episode = e.disease, e.people.sets, _episode(e, person)
    luck = branch(stream(e.key, Luck.COURSE, person), episode)
    infection = e.people.infection[person]
    infection.day, infection.infector, infection.layer = day, infector, layer
    infection.episodes = min(episode + 1, 255)
    if e.tracers.depth and infector != OUTSIDE:
        e.diary.previous_victim[person] = e.diary.last_victim[infector]
        e.diary.last_victim[infector] = person + 1

    lasts, wait = disease.infectious_days * gamma(luck, 0, disease.shape), math.inf
    infectiousness = gamma(luck, 1, disease.dispersion)
    if disease.asymptomatic_share > 0 and uniform(luck, 2) < disease.asymptomatic_share:
        infectiousness *= disease.asymptomatic_infectiousness
    elif disease.notice_days < math.inf and uniform(luck, 3) < disease.noticed_share:
        wait = disease.notice_days * gamma(luck, 4, disease.notice_shape)
        wait += disease.report_delay_days
        if e.mixing.weekly:
            wait = _in_whole_steps(e, wait)
    if e.mixing.weekly:
        lasts, infectiousness = _in_whole_steps(e, lasts), 0.0

    slot = e.cases.current[0]
    e.cases.current[0] = slot + 1
    case = e.cases.course[slot]
    case.person, case.contacts_made, case.infectious_from = (
        person,
        episode << EPISODE_BITS,
        math.inf,
    )
    if disease.latent_days > 0:
        day += disease.latent_days * gamma(luck, 5, disease.shape)
        case.infectious_from = day
        add(sets, LATENT, person)
    case.ends, case.noticed = day + lasts, day + wait if wait < lasts else math.inf
    case.contacts_per_day = e.mixing.transmission_per_day * infectiousness * total_weight(e, person)
    case.next_contact = day
    schedule_contact(e, case)
    e.cases.due[slot] = next_due(case)


@inlined
def end_infection(e: Engine, step: int, person: int) -> None:
    people, sets, record = e.people, e.people.sets, e.records[step]
    fatality = e.disease.fatality + e.disease.fatality_slope * record.infected / people.agents
    if people.frailty.size:
        fatality *= people.frailty[person]
    dies = uniform(stream(e.key, Luck.DEATH, person), _episode(e, person)) < fatality
    remove(sets, INFECTED, person)
    if dies or has(sets, ISOLATED, person):
        remove(sets, ISOLATED, person)
        release(sets, person >> 6, bit(person) if dies else NOBODY)
    if dies:
        remove(sets, ALIVE, person)
        record.new_deaths += 1
    elif e.mixing.recovery_is_known:
        add(sets, KNOWN, person)
        reassign(e, step, person)


@phase
def vaccinate(e: Engine, step: int) -> None:
    """Doses go to everyone of unknown status, and are wasted on those who are not susceptible."""
    sets, record = e.people.sets, e.records[step]
    chance = -math.expm1(-record.vaccination_per_week * e.step_days / 7)
    for index in range(sets.shape[1] if chance > 0 else 0):
        candidates = sets[ALIVE, index] & ~known(e, index)
        dosed = chosen(stream(e.key, Luck.VACCINE, index), step, chance, candidates)
        protected = dosed & sets[SUSCEPTIBLE, index]
        sets[SUSCEPTIBLE, index] &= ~protected
        sets[KNOWN, index] |= protected
        record.vaccinations += size(dosed)


@phase
def wane(e: Engine, step: int) -> None:
    """The immune become susceptible again, and newcomers replace the dead at the same rate."""
    sets, per_person = e.people.sets, e.disease.waning_per_day * e.step_days
    if per_person == 0:
        return
    # Waning is rare, so jump from one person to the next instead of asking everybody.
    luck = stream(e.key, Luck.WANING, step)
    counter, position = 1, exponential(luck, 0) / per_person
    while position < e.people.agents:
        person = int(position)
        if not has(sets, INFECTED, person):
            add(sets, SUSCEPTIBLE, person)
            add(sets, ALIVE, person)
            remove(sets, KNOWN, person)
        position += exponential(luck, counter) / per_person
        counter += 1
