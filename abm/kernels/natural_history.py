"""One infection, through its stages to recovery or death."""

import math

from abm.kernels import draws
from abm.kernels.bits import Word, add, has, remove
from abm.kernels.data import (
    ALIVE,
    INFECTED,
    ISOLATED,
    KNOWN,
    LATENT,
    NEWLY_DIAGNOSED,
    NONE,
    OUTSIDE,
    QUARANTINED,
    REPORTING_DELAY,
    SUSCEPTIBLE,
    TRANSMISSION_TIME,
    Disease,
    Engine,
    Record,
    Spread,
)
from abm.kernels.durations import chance_below, draw_days, longest, quantile
from abm.kernels.groups import group_of, has_groups
from abm.kernels.illness import count_stage, end_symptoms
from abm.kernels.lines import note_end, note_onset, open_line
from abm.kernels.machine import as_float, as_int, inlined, phase, prefetch
from abm.kernels.meetings import total_weight
from abm.kernels.places import isolate, reassign, update_away
from abm.kernels.queue import DIAGNOSIS, ONSET, post
from abm.kernels.streams import Purpose, branch, exponential, gamma, keyed_stream, uniform
from planner.strata.groups import INFECTIONS

EPISODE_BITS = 24
"""A later infection of the same person starts its contact counter this many bits higher."""
MOST_EPISODES = 2**16 - 1
NUDGE = 4e-7
"""A case's times have single precision. Moving them by this share settles any tie with an event:
a latent period ends first, then come onset and isolation, then a contact, and then recovery."""
SHORTEST_SPAN_DAYS = 0.01
"""Scheduled contacts need this much room before a stage's end to keep their place in time."""


@inlined
def episode_of(e: Engine, person: int) -> int:
    """The number of someone's latest infection, from 1."""
    return as_int(e.people.infection[person].episodes)


@inlined
def _episode(e: Engine, person: int) -> int:
    # Without waning nobody is infected twice, which spares a read from slow memory.
    return episode_of(e, person) if e.disease.waning_per_day > 0 else 1


@inlined
def history_stream(e: Engine, person: int, episode: int) -> Word:
    return branch(keyed_stream(e.key, Purpose.NATURAL_HISTORY, person), episode - 1)


@inlined
def contact_stream(e: Engine, case: Record) -> Word:
    """The draws for a case's next contact."""
    return branch(keyed_stream(e.key, Purpose.CONTACT, case.person), case.contacts_made)


@inlined
def schedule_contact(e: Engine, case: Record) -> None:
    """Contacts are a Poisson process: in time, or else in the progress through a schedule."""
    wait = exponential(contact_stream(e, case), draws.WAIT) / case.contact_rate
    if e.people.schedule.size == 0:
        case.next_contact += wait
        return
    e.people.schedule[case.person].progress += wait
    time_contact(e, case)


@inlined
def time_contact(e: Engine, case: Record) -> None:
    """From a case's progress through its schedule."""
    schedule = e.people.schedule[case.person]
    if schedule.progress >= 1:
        case.next_contact = math.inf
    elif e.disease.timed_from_onset:
        chance = schedule.extent + (1 - schedule.extent) * schedule.progress
        day = schedule.origin + quantile(e.durations, TRANSMISSION_TIME, chance)
        case.next_contact = max(case.next_contact, day * (1 + 2 * NUDGE))
    else:
        case.next_contact = schedule.origin + schedule.progress * schedule.extent


@inlined
def next_due(case: Record) -> float:
    return float(min(case.next_contact, min(case.stage_ends, case.diagnosis_day)))


@inlined
def _draw_wait(e: Engine, row: int, stream: Word, counter: int) -> float:
    """In discrete time, the middle of the step in which the wait runs out."""
    days = draw_days(e.durations, row, stream, counter)
    return (math.floor(days / e.step_days) + 0.5) * e.step_days if e.mixing.weekly else days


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
        _add_case(e, as_int(new.person), as_float(new.day), new.infector, new.layer)
    e.cases.new_count[0] = 0


@inlined
def _add_case(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    infection = e.people.infection[person]
    infection.day, infection.infector, infection.layer = day, infector, layer
    episode = 1
    if e.disease.waning_per_day > 0:
        episode = min(infection.episodes + 1, MOST_EPISODES)
        infection.diagnosed <<= 1
    infection.episodes = episode
    if e.mixing.status_is_public:
        add(e.people.sets, NEWLY_DIAGNOSED, person)
    e.tallies.infections[layer - OUTSIDE] += 1
    if e.history.last_infectee.size and infector != OUTSIDE:
        e.history.previous_infectee[person] = e.history.last_infectee[infector]
        e.history.last_infectee[infector] = person + 1
    open_line(e, person, day, infector, layer)

    slot = e.cases.current[0]
    e.cases.current[0] = slot + 1
    case, stream = e.cases.natural_history[slot], history_stream(e, person, episode)
    case.person = person
    case.contacts_made = (episode - 1) << EPISODE_BITS
    case.diagnosis_day = math.inf
    group, row = group_of(e, person), e.disease.stages.size + e.cases.totals[0].seeding
    if has_groups(e):
        e.groups.running[group, INFECTIONS] += 1
    first = _following(e.disease, group, row, stream, draws.FIRST_STAGE)
    _enter_stage(e, case, first, day, episode)
    e.cases.due[slot] = next_due(case)


@inlined
def _following(disease: Disease, group: int, row: int, stream: Word, counter: int) -> int:
    chances, stages = disease.following, disease.stages.size
    if chances[group, row, 0] == 1:
        return 0
    if chances[group, row, stages - 1] > 0:
        chance = uniform(stream, counter)
        for stage in range(stages):
            if chance < chances[group, row, stage]:
                return stage
    return NONE


@inlined
def _enter_stage(e: Engine, case: Record, number: int, day: float, episode: int) -> None:
    stage, person = e.disease.stages[number], as_int(case.person)
    stream = history_stream(e, person, episode)
    days = _draw_wait(e, as_int(stage.duration), stream, as_int(stage.draw))
    case.stage, case.stage_ends, case.next_contact = number, day + days, math.inf
    if stage.latent:
        add(e.people.sets, LATENT, person)
    count_stage(e, stage, person, day, 1)
    if stage.time_to_onset != NONE or stage.withdrawn:
        _await_illness(e, case, day, episode)
    if stage.infectiousness > 0 and not e.mixing.weekly:
        multiplier, spread = _multiplier(e.disease.spread, stream), e.disease.spread
        infectiousness = stage.infectiousness * multiplier
        if e.people.schedule.size:
            rest = (1 - spread.by_duration) * e.durations.rows[stage.duration]["mean"]
            infectiousness = stage.infectiousness * (spread.by_duration * days + rest * multiplier)
            _open_schedule(e, case, day, days)
        case.contact_rate = e.mixing.transmission_per_day * infectiousness * total_weight(e, person)
        case.next_contact = day
        schedule_contact(e, case)
    if e.timing.ordered:
        case.stage_ends *= 1 - NUDGE if stage.latent else 1 + 3 * NUDGE


@inlined
def _multiplier(spread: Spread, stream: Word) -> float:
    one = gamma(stream, draws.INFECTIOUSNESS, spread.shape)
    if spread.other_shape == math.inf:
        return one
    other = gamma(stream, draws.OTHER_SHAPE, spread.other_shape)
    total = spread.shape * one + spread.other_shape * other
    return one * (spread.shape + spread.other_shape) / max(total, 1e-300)


@phase
def _open_schedule(e: Engine, case: Record, day: float, days: float) -> None:
    """A stage lasts until its onset and its schedule are both past."""
    schedule = e.people.schedule[case.person]
    schedule.progress = 0
    if e.disease.timed_from_onset:
        schedule.extent = chance_below(e.durations, TRANSMISSION_TIME, day - schedule.origin)
        last = max(day, schedule.origin + max(longest(e.durations, TRANSMISSION_TIME), 0.0))
        case.stage_ends = max(case.stage_ends, last + SHORTEST_SPAN_DAYS)
    else:
        schedule.origin, schedule.extent = day, days
        case.stage_ends = day + max(days, SHORTEST_SPAN_DAYS)


@phase
def _await_illness(e: Engine, case: Record, day: float, episode: int) -> None:
    """Set off the symptoms and the diagnosis that a new stage leads to."""
    stage, person = e.disease.stages[case.stage], as_int(case.person)
    stream = history_stream(e, person, episode)
    if stage.in_hospital:
        case.diagnosis_day = day
        isolate(e, person, day)
    elif stage.withdrawn:
        delay = draw_days(e.durations, REPORTING_DELAY, stream, draws.REPORTING_DELAY)
        if delay > 0:
            post(e, day + delay, DIAGNOSIS, person, episode)
        else:
            case.diagnosis_day = day
    matters = stage.symptomatic or e.disease.timed_from_onset or e.line_list.lines.size > 0
    if stage.time_to_onset == NONE or not matters:
        return
    onset = day + _draw_wait(e, as_int(stage.time_to_onset), stream, draws.TIME_TO_ONSET)
    note_onset(e, person, onset, stage.symptomatic)
    if e.disease.timed_from_onset:
        e.people.schedule[person].origin = onset
    if stage.symptomatic and e.timing.ordered:
        post(e, onset, ONSET, person, episode)
    elif stage.symptomatic:
        case.diagnosis_day = min(case.diagnosis_day, onset)


@inlined
def reports(e: Engine, stream: Word) -> bool:
    return uniform(stream, draws.REPORTS) < e.tests.reporting_share


@inlined
def self_isolates(e: Engine, stream: Word) -> bool:
    return uniform(stream, draws.SELF_ISOLATES) < e.tests.self_isolation_share


@inlined
def end_stage(e: Engine, step: int, case: Record) -> bool:
    """Move a case on. Returns whether its infection is over."""
    person, day = as_int(case.person), as_float(case.stage_ends)
    stage, episode = e.disease.stages[case.stage], _episode(e, person)
    if stage.latent:
        remove(e.people.sets, LATENT, person)
    count_stage(e, stage, person, day, -1)
    stream = history_stream(e, person, episode)
    group, number = group_of(e, person), as_int(case.stage)
    following = _following(e.disease, group, number, stream, draws.NEXT_STAGE + stage.part)
    if following == NONE:
        _end_infection(e, step, person, day, episode, _fatality(e, step, group, number))
        return True
    if has_groups(e) and e.groups.fatality_rise > 0:
        further = _further_deaths(e, step, group, number)
        if e.people.frailty.size:
            further *= e.people.frailty[person]
        if uniform(stream, draws.FURTHER_DEATH + stage.part) < further:
            _end_infection(e, step, person, day, episode, math.inf)
            return True
    # The wait that outlasted this stage must not be drawn again in the next.
    case.contacts_made += stage.infectiousness > 0
    _enter_stage(e, case, following, day, episode)
    return False


@inlined
def _further_deaths(e: Engine, step: int, group: int, stage: int) -> float:
    """Of those who would outlive a declared stage with empty hospitals, the share who die."""
    ends = max(1 - e.disease.following[group, stage, e.disease.stages.size - 1], 0.0)
    dies = e.disease.fatality_by_stage[group, stage] * ends
    rise = e.groups.fatality_rise * e.records[step].hospital_load / e.people.agents
    return float(min(dies * rise / (1 - dies), 1.0)) if dies < 1 else 0.0


@inlined
def _fatality(e: Engine, step: int, group: int, stage: int) -> float:
    """It follows the load on hospitals as the step began."""
    disease, record = e.disease, e.records[step]
    if has_groups(e):
        usual = disease.fatality_by_stage[group, stage]
        return float(usual + (1 - usual) * _further_deaths(e, step, group, stage))
    infectious = record.infected - record.latent
    return float(disease.fatality + disease.fatality_slope * infectious / e.people.agents)


@inlined
def _end_infection(
    e: Engine, step: int, person: int, day: float, episode: int, fatality: float
) -> None:
    people, sets, record = e.people, e.people.sets, e.records[step]
    if people.frailty.size:
        fatality *= people.frailty[person]
    dies = uniform(keyed_stream(e.key, Purpose.DEATH, person), episode - 1) < fatality
    note_end(e, person, day, dies)
    remove(sets, INFECTED, person)
    end_symptoms(e, person, day)
    if dies:
        remove(sets, ALIVE, person)
        remove(sets, QUARANTINED, person)
        record.new_deaths += 1
        for band in range(e.tallies.deaths.size):
            e.tallies.deaths[band] += has(e.tallies.bands, band, person)
        if people.status.size:
            people.status[person].died_day = day
    elif e.mixing.recovery_is_known:
        add(sets, KNOWN, person)
        reassign(e, step, person)
    if dies or has(sets, ISOLATED, person):
        remove(sets, ISOLATED, person)
        update_away(e, person, day)
