"""The head counts of each step, from the same sets that transmission reads."""

from abm.kernels.bits import has
from abm.kernels.data import (
    ALIVE,
    AWAY,
    BY_MEASURE,
    BY_ORDER,
    CLOSED_OUT,
    EMPLOYED,
    HOME,
    INFECTED,
    ISOLATED,
    KEPT_HOME,
    KNOWN,
    LATENT,
    NONE,
    OTHERWISE,
    PUPIL,
    QUARANTINED,
    SUSCEPTIBLE,
    SYMPTOMATIC,
    Engine,
)
from abm.kernels.groups import count_idle, count_stocks, has_groups
from abm.kernels.machine import inlined, phase, popcount
from abm.kernels.places import known


@inlined
def _community_closed(e: Engine) -> float:
    measures = e.measures
    if measures.closed.size == 0 or measures.community == NONE:
        return 0.0
    return float(measures.closed[measures.community])


@phase
def count_person(e: Engine, step: int, person: int, weight: float) -> None:
    """One person's part in `count_places`, in discrete time, where there is no latency or town."""
    sets, record = e.people.sets, e.records[step]
    sick = weight * has(sets, INFECTED, person)
    if has(sets, AWAY, person):
        record.isolated += weight
        record.quarantined += weight * (not has(sets, ISOLATED, person))
    elif has(sets, HOME, person):
        record.at_home += weight
        record.infected_at_home += sick
        record.kept_home += weight * has(sets, KEPT_HOME, person)
    elif has(sets, ALIVE, person):
        record.at_work += weight
        record.infected_at_work += sick
        record.community_closed += weight * _community_closed(e)


@phase
def count_places(e: Engine, step: int, weight: float) -> None:
    """Add the present head counts to the record."""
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
    if e.disease.has_latency:
        _count_latent(e, step, weight)
    if e.people.roles.size:
        _count_roles(e, step, weight)
    if e.measures.keep_home:
        closed_out = _count_measures(e, step, weight)
        at_work = alive - away - home - closed_out
        record.community_closed += weight * at_work * _community_closed(e)
    if e.tallies.bands.size and (away or home or e.measures.keep_home):
        _count_bands(e, step, weight)
    if has_groups(e):
        count_idle(e, step, weight)


@phase
def _count_measures(e: Engine, step: int, weight: float) -> int:
    """Whoever is only closed out of their school or work now counts as at home. Says how many."""
    sets, roles, record = e.people.sets, e.people.roles, e.records[step]
    kept = kept_pupils = kept_others = moved = sick = latent = pupils = 0
    for index in range(sets.shape[1]):
        active = sets[ALIVE, index] & ~sets[AWAY, index]
        home = active & (sets[KEPT_HOME, index] | sets[CLOSED_OUT, index])
        closed_out = home & ~sets[HOME, index]
        kept += popcount(home)
        moved += popcount(closed_out)
        sick += popcount(closed_out & sets[INFECTED, index])
        latent += popcount(closed_out & sets[LATENT, index])
        if roles.size:
            pupils += popcount(closed_out & roles[PUPIL, index])
            kept_pupils += popcount(home & roles[PUPIL, index])
            kept_others += popcount(home & ~(roles[PUPIL, index] | roles[EMPLOYED, index]))
    record.kept_home += weight * kept
    record.pupils_kept_home += weight * kept_pupils
    record.others_kept_home += weight * kept_others
    record.pupils_at_home += weight * pupils
    record.at_home += weight * moved
    record.at_work -= weight * moved
    record.infected_at_home += weight * sick
    record.infected_at_work -= weight * sick
    record.latent_at_home += weight * latent
    record.latent_at_work -= weight * latent
    return moved


@phase
def _count_bands(e: Engine, step: int, weight: float) -> None:
    sets, bands, closed = e.people.sets, e.tallies.bands, _community_closed(e)
    for band in range(bands.shape[0]):
        ordered = kept = away = free = 0
        for index in range(sets.shape[1]):
            away += popcount(sets[AWAY, index] & bands[band, index])
            active = sets[ALIVE, index] & bands[band, index] & ~sets[AWAY, index]
            if e.measures.keep_home:
                by_measure = active & (sets[KEPT_HOME, index] | sets[CLOSED_OUT, index])
                active &= ~by_measure
                kept += popcount(by_measure)
                free += popcount(active & ~sets[HOME, index])
            ordered += popcount(active & sets[HOME, index])
        e.tallies.confined[step, band, BY_ORDER] += weight * ordered
        e.tallies.confined[step, band, BY_MEASURE] += weight * kept
        e.tallies.confined[step, band, OTHERWISE] += weight * (away + closed * free)


@inlined
def _count_latent(e: Engine, step: int, weight: float) -> None:
    sets, record = e.people.sets, e.records[step]
    active = home = 0
    for index in range(sets.shape[1]):
        latent = sets[LATENT, index] & ~sets[AWAY, index]
        active += popcount(latent)
        home += popcount(latent & sets[HOME, index])
    record.latent_at_work += weight * (active - home)
    record.latent_at_home += weight * home


@inlined
def _count_roles(e: Engine, step: int, weight: float) -> None:
    sets, roles, record = e.people.sets, e.people.roles, e.records[step]
    pupils_home = pupils_away = others_home = others_away = 0
    for index in range(sets.shape[1]):
        away = sets[AWAY, index]
        home = sets[ALIVE, index] & sets[HOME, index] & ~away
        pupils = roles[PUPIL, index]
        others = ~(pupils | roles[EMPLOYED, index])
        pupils_home += popcount(pupils & home)
        pupils_away += popcount(pupils & away)
        others_home += popcount(others & home)
        others_away += popcount(others & away)
    record.pupils_at_home += weight * pupils_home
    record.pupils_isolated += weight * pupils_away
    record.others_at_home += weight * others_home
    record.others_isolated += weight * others_away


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
    _count_illness(e, step)
    if has_groups(e):
        count_stocks(e, step)


@inlined
def _count_illness(e: Engine, step: int) -> None:
    sets, record, totals = e.people.sets, e.records[step], e.cases.totals[0]
    latent = treated = 0
    for index in range(sets.shape[1]):
        latent += popcount(sets[LATENT, index])
        treated += popcount(sets[SYMPTOMATIC, index] | (sets[INFECTED, index] & sets[KNOWN, index]))
    record.latent, record.treated = latent, treated
    load = record.infected - latent
    if load and e.people.frailty.size:
        load = totals.frailty
    record.hospital_load = load * e.disease.load_per_case
    if step:
        so_far = totals.ends_less_onsets + totals.ill * record.day
        e.records[step - 1].illness_days = so_far - totals.illness_days
        totals.illness_days = so_far
