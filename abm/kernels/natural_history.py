"""One infection, from its start to recovery or death, and immunity gained and lost."""

import math

from abm.kernels import draws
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
from abm.kernels.machine import inlined, phase, popcount, prefetch
from abm.kernels.meetings import total_weight
from abm.kernels.places import known, reassign, release
from abm.kernels.streams import (
    Purpose,
    bernoulli_mask,
    branch,
    exponential,
    gamma,
    keyed_stream,
    uniform,
)
from planner.units import WEEK_DAYS

EPISODE_BITS = 24
"""A later infection of the same person starts its contact counter this many bits higher."""


@inlined
def _episode(e: Engine, person: int) -> int:
    # Without waning nobody is infected twice, which spares a read from slow memory.
    return int(e.people.infection[person].episodes) if e.disease.waning_per_day > 0 else 0


@inlined
def contact_stream(e: Engine, case: Record) -> Word:
    """The draws for a case's next contact."""
    return branch(keyed_stream(e.key, Purpose.CONTACT, case.person), case.contacts_made)


@inlined
def schedule_contact(e: Engine, case: Record) -> None:
    case.next_contact += exponential(contact_stream(e, case), draws.WAIT) / case.contacts_per_day


@inlined
def next_due(case: Record) -> float:
    return float(
        min(min(case.next_contact, case.ends), min(case.infectious_from, case.diagnosis_day))
    )


@inlined
def _in_whole_steps(e: Engine, days: float) -> float:
    """The middle of the step in which a wait of `days` runs out."""
    return (math.floor(days / e.step_days) + 0.5) * e.step_days


@inlined
def infect(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    """Mark a new case. Its natural history is drawn later, once its data have come from memory."""
    remove(e.people.sets, SUSCEPTIBLE, person)
    add(e.people.sets, INFECTED, person)
    new = e.cases.new[e.cases.new_count[0]]
    e.cases.new_count[0] += 1
    new.person, new.day, new.infector, new.layer = person, day, infector, layer
    prefetch(e.people.infection, person)
    prefetch(e.layers.spans, person)


@inlined
def draw_natural_histories(e: Engine) -> None:
    """Add everyone who has just been infected to the list of cases."""
    for index in range(e.cases.new_count[0]):
        new = e.cases.new[index]
        _draw_natural_history(e, new.person, new.day, new.infector, new.layer)
    e.cases.new_count[0] = 0


@inlined
def _draw_natural_history(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    disease, sets, episode = e.disease, e.people.sets, _episode(e, person)
    stream = branch(keyed_stream(e.key, Purpose.NATURAL_HISTORY, person), episode)
    infection = e.people.infection[person]
    infection.day, infection.infector, infection.layer = day, infector, layer
    infection.episodes = min(episode + 1, 255)
    if e.tracers.depth and infector != OUTSIDE:
        e.history.previous_infectee[person] = e.history.last_infectee[infector]
        e.history.last_infectee[infector] = person + 1

    infectious_days = disease.infectious_days * gamma(
        stream, draws.INFECTIOUS_PERIOD, disease.shape
    )
    days_to_diagnosis = math.inf
    infectiousness = gamma(stream, draws.INFECTIOUSNESS, disease.dispersion)
    if (
        disease.asymptomatic_share > 0
        and uniform(stream, draws.ASYMPTOMATIC) < disease.asymptomatic_share
    ):
        infectiousness *= disease.asymptomatic_infectiousness
    elif (
        disease.diagnosis_days < math.inf
        and uniform(stream, draws.IS_DIAGNOSED) < disease.diagnosed_share
    ):
        days_to_diagnosis = disease.diagnosis_days * gamma(
            stream, draws.TIME_TO_DIAGNOSIS, disease.diagnosis_shape
        )
        days_to_diagnosis += disease.report_delay_days
        if e.mixing.weekly:
            days_to_diagnosis = _in_whole_steps(e, days_to_diagnosis)
    if e.mixing.weekly:
        infectious_days = _in_whole_steps(e, infectious_days)
        infectiousness = 0.0

    slot = e.cases.current[0]
    e.cases.current[0] = slot + 1
    case = e.cases.natural_history[slot]
    case.person = person
    case.contacts_made = episode << EPISODE_BITS
    case.infectious_from = math.inf
    if disease.latent_days > 0:
        day += disease.latent_days * gamma(stream, draws.LATENT_PERIOD, disease.shape)
        case.infectious_from = day
        add(sets, LATENT, person)
    case.ends = day + infectious_days
    case.diagnosis_day = (
        day + days_to_diagnosis if days_to_diagnosis < infectious_days else math.inf
    )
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
    dies = uniform(keyed_stream(e.key, Purpose.DEATH, person), _episode(e, person)) < fatality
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
    chance = -math.expm1(-record.vaccination_per_week * e.step_days / WEEK_DAYS)
    for index in range(sets.shape[1] if chance > 0 else 0):
        candidates = sets[ALIVE, index] & ~known(e, index)
        dosed = bernoulli_mask(
            keyed_stream(e.key, Purpose.VACCINE, index), step, chance, candidates
        )
        protected = dosed & sets[SUSCEPTIBLE, index]
        sets[SUSCEPTIBLE, index] &= ~protected
        sets[KNOWN, index] |= protected
        record.vaccinations += popcount(dosed)


@phase
def wane(e: Engine, step: int) -> None:
    """The immune become susceptible again, and newcomers replace the dead at the same rate."""
    sets, per_person = e.people.sets, e.disease.waning_per_day * e.step_days
    if per_person == 0:
        return
    # Waning is rare, so jump from one person to the next instead of asking everybody.
    stream = keyed_stream(e.key, Purpose.WANING, step)
    counter, position = 1, exponential(stream, 0) / per_person
    while position < e.people.agents:
        person = int(position)
        if not has(sets, INFECTED, person):
            add(sets, SUSCEPTIBLE, person)
            add(sets, ALIVE, person)
            remove(sets, KNOWN, person)
        position += exponential(stream, counter) / per_person
        counter += 1
