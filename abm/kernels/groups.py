"""The groups of a declared model: their meetings, their doses and their head counts."""

from abm.kernels.bits import Word, Words, has
from abm.kernels.data import (
    ALIVE,
    AWAY,
    BY_ORDER,
    CLOSED_OUT,
    EMPLOYED,
    HOME,
    INFECTED,
    KEPT_HOME,
    LATENT,
    NO_ROLE,
    PUPIL,
    SUSCEPTIBLE,
    VACCINATED,
    Engine,
)
from abm.kernels.machine import as_int, inlined, phase, popcount
from abm.kernels.streams import Purpose, keyed_stream, pick
from planner.strata import groups as columns

FIRST_STAGE = columns.FIRST_STAGE


@inlined
def has_groups(e: Engine) -> bool:
    return bool(e.groups.group.size)


@inlined
def group_of(e: Engine, person: int) -> int:
    return as_int(e.groups.group[person]) if e.groups.starts.size > 2 else 0


@inlined
def member(e: Engine, group: int, stream: Word, attempt: int) -> int:
    """One at random."""
    start, stop = e.groups.starts[group], e.groups.starts[group + 1]
    return as_int(e.groups.in_order[start + pick(stream, attempt, stop - start)])


@inlined
def _locked_down(e: Engine, whereabouts: Words, step: int, person: int, setting: int) -> float:
    if not has(whereabouts, HOME, person):
        return 0.0
    if e.measures.keep_home and has(e.people.sets, KEPT_HOME, person):
        return 1.0
    return float(e.groups.part[step, group_of(e, person), setting])


@phase
def share_by_setting(
    e: Engine, whereabouts: Words, step: int, layer: int, one: int, other: int
) -> float:
    """The share of two people's meetings in a layer that a step's lockdowns leave."""
    if not (has(whereabouts, HOME, one) or has(whereabouts, HOME, other)):
        return 1.0
    groups, left = e.groups, 0.0
    for setting in range(groups.effectiveness.size):
        theta = groups.effectiveness[setting]
        share = groups.setting_shares[layer, group_of(e, one), group_of(e, other), setting]
        share *= 1 - theta * _locked_down(e, whereabouts, step, one, setting)
        left += share * (1 - theta * _locked_down(e, whereabouts, step, other, setting))
    return left


@inlined
def next_in_queue(e: Engine, group: int) -> int:
    """Skipping those who have had a dose makes a random queue, which no policy reorders."""
    stream = keyed_stream(e.key, Purpose.DOSE_QUEUE, group)
    while True:
        person = member(e, group, stream, e.groups.queue_places[group])
        e.groups.queue_places[group] += 1
        if not has(e.people.sets, VACCINATED, person):
            return person


@phase
def count_in(e: Engine, group: int, row: int) -> int:
    total = 0
    for index in range(e.people.sets.shape[1]):
        total += popcount(e.people.sets[row, index] & e.groups.members[group, index])
    return total


@phase
def count_stocks(e: Engine, step: int) -> None:
    groups, load = e.groups, 0.0
    for group in range(groups.members.shape[0]):
        stocks, cases = groups.stocks[step, group], 0.0
        for column in range(stocks.size):
            stocks[column] = groups.running[group, column]
        for part in range(stocks.size - FIRST_STAGE):
            cases += stocks[FIRST_STAGE + part]
            load += stocks[FIRST_STAGE + part] * groups.load[group, part]
        alive, susceptible = count_in(e, group, ALIVE), count_in(e, group, SUSCEPTIBLE)
        stocks[columns.SUSCEPTIBLE] = susceptible
        stocks[columns.RECOVERED] = alive - susceptible - cases
        stocks[columns.DEAD] = groups.starts[group + 1] - groups.starts[group] - alive
        stocks[columns.VACCINATED] = count_in(e, group, VACCINATED)
    e.records[step].hospital_load = load


@inlined
def _kept_home(e: Engine, index: int) -> Word:
    sets = e.people.sets
    return sets[KEPT_HOME, index] | sets[CLOSED_OUT, index] if e.measures.keep_home else Word(0)


@inlined
def _ordered_home(e: Engine, group: int, index: int) -> Word:
    sets = e.people.sets
    active = sets[ALIVE, index] & ~sets[AWAY, index] & e.groups.members[group, index]
    return active & sets[HOME, index] & ~_kept_home(e, index)


@phase
def count_idle(e: Engine, step: int, weight: float) -> None:
    sets, groups = e.people.sets, e.groups
    for group in range(groups.members.shape[0]):
        wholly = ordered = 0
        for index in range(sets.shape[1]):
            absent = sets[AWAY, index] | (sets[ALIVE, index] & _kept_home(e, index))
            wholly += popcount(absent & groups.members[group, index])
            ordered += popcount(_ordered_home(e, group, index))
        groups.idle[step, group] += weight * (wholly + ordered * groups.lost[step, group])
        for role in range(NO_ROLE + 1 if e.people.roles.size else 1):
            if ordered and groups.confined[step, group, role] != 1:
                _count_as_partly_free(e, step, weight, group, role)


@phase
def _count_as_partly_free(e: Engine, step: int, weight: float, group: int, role: int) -> None:
    """Under a lockdown of only some settings, those who were counted at home are partly not."""
    sets, roles, record, bands = e.people.sets, e.people.roles, e.records[step], e.tallies.bands
    free = weight * (1 - e.groups.confined[step, group, role])
    people = sick = latent = 0
    for index in range(sets.shape[1]):
        ordered = _ordered_home(e, group, index)
        if roles.size and role == NO_ROLE:
            ordered &= ~(roles[EMPLOYED, index] | roles[PUPIL, index])
        elif roles.size:
            ordered &= roles[role, index]
        people += popcount(ordered)
        sick += popcount(ordered & sets[INFECTED, index])
        latent += popcount(ordered & sets[LATENT, index])
        for band in range(bands.shape[0]):
            e.tallies.confined[step, band, BY_ORDER] -= free * popcount(
                ordered & bands[band, index]
            )
    record.at_home -= free * people
    record.at_work += free * people
    record.infected_at_home -= free * sick
    record.infected_at_work += free * sick
    record.latent_at_home -= free * latent
    record.latent_at_work += free * latent
    record.pupils_at_home -= free * people * (role == PUPIL)
    record.others_at_home -= free * people * (role == NO_ROLE)
