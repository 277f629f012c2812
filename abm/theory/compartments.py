"""A mixed population with rotating assignment, as chances of moving between compartments.

This is the theory's view of an `Epidemic`, and shares no code with the engine. In continuous time
a case is diagnosed at once or never. In discrete time a period has two stages: people are tested,
isolated and placed; then they are infected, and infections end or show symptoms.
"""

from dataclasses import replace

import numpy as np

from abm.mappings import Epidemic
from planner.policy import HOME_ORDERS, Orders
from planner.trajectory import Floats, Trajectory, detail, share_kept_home

SUSCEPTIBLE, ACTIVE, WITHDRAWN, IMMUNE, UNKNOWN_IMMUNE = range(5)
WORK, HOME, AWAY = range(3)
KINDS, PLACES = 5, 3


def stocks(epidemic: Epidemic, path: Trajectory) -> Floats:
    """A row for each row of `path`, and a column for each compartment."""
    withdrawn = path["known_infected"] * (not epidemic.status_is_public)
    unknown = path["unknown_recovered"]
    infected = (path["infected"] - withdrawn, withdrawn)
    return np.column_stack([path["susceptible"], *infected, path["recovered"] - unknown, unknown])


def steps_along(epidemic: Epidemic, path: Trajectory) -> list[tuple[Epidemic, Orders, Floats]]:
    """For each step: its transmission, who stays home, and its first stocks, under any measures."""
    steps, first = path[:-1].copy(), stocks(epidemic, path[:-1])
    kept, protected = share_kept_home(steps), detail(steps, "protected")
    for name in HOME_ORDERS:
        steps[name] += kept * (1 - steps[name])
    first[:, SUSCEPTIBLE] -= protected
    first[:, IMMUNE if epidemic.recovery_is_known else UNKNOWN_IMMUNE] += protected
    rates = epidemic.transmission_per_day * (1 - detail(steps, "transmission_cut"))
    scaled = {rate: replace(epidemic, transmission_per_day=rate) for rate in set(rates.tolist())}
    orders = (Orders(*row) for row in steps[list(Orders._fields)].tolist())
    return list(zip(map(scaled.__getitem__, rates.tolist()), orders, first, strict=True))


def contacts_per_day(epidemic: Epidemic, orders: Orders) -> float:
    """Continuous time: an active case's infections each day, were everyone susceptible."""
    one = orders.home_unknown
    other = orders.home_infected if epidemic.status_is_public else one
    none, both = (1 - one) * (1 - other), one * other
    remaining = np.dot(epidemic.by_place, (none, 1 - none - both, both))
    return epidemic.transmission_per_day * float(remaining)


def placing(epidemic: Epidemic, orders: Orders) -> Floats:
    """The first stage: row k holds the chances of each (compartment, place), flattened."""
    chances = np.zeros((KINDS, KINDS, PLACES))

    def place(kind: int, share: float, home: float, away: float) -> None:
        chances[kind, kind] = (share - away) * (1 - home), (share - away) * home, away

    for kind in (SUSCEPTIBLE, UNKNOWN_IMMUNE):
        place(kind, 1.0, orders.home_unknown, epidemic.signal_if_susceptible * orders.isolate)
    found = epidemic.signal_if_infected * orders.test
    isolated = (epidemic.signal_if_infected - found) * orders.isolate
    place(ACTIVE, 1 - found, orders.home_unknown, isolated)
    place(IMMUNE, 1.0, orders.home_recovered, 0.0)
    chances[ACTIVE, WITHDRAWN, AWAY], chances[WITHDRAWN, WITHDRAWN, AWAY] = found, 1.0
    return chances.reshape(KINDS, -1)


def exposure_per_case(epidemic: Epidemic, placed: Floats, period_days: float) -> Floats:
    """In each place, a person's exposure for each unit of the active cases' population share."""
    present = placed.reshape(KINDS, PLACES).sum(axis=0)
    rates = np.array([epidemic.by_place[0], epidemic.by_place[2], 0.0])
    rates *= epidemic.transmission_per_day * period_days
    return np.divide(rates, present, out=np.zeros(PLACES), where=present > 0)


def progress(epidemic: Epidemic, placed: Floats, period_days: float) -> Floats:
    """The second stage: from each (compartment, place) to each compartment. The rest die."""
    exposure = exposure_per_case(epidemic, placed, period_days)
    exposure *= placed.reshape(KINDS, PLACES)[ACTIVE]
    infected = np.minimum(exposure, 1.0) if epidemic.linear else -np.expm1(-exposure)
    ends = min(1.0, period_days / epidemic.infectious_days)
    shows = period_days / epidemic.onset_days
    recovers = ends * (1 - epidemic.fatality)

    chances = np.zeros((KINDS, PLACES, KINDS))
    chances[SUSCEPTIBLE, :, SUSCEPTIBLE], chances[SUSCEPTIBLE, :, ACTIVE] = 1 - infected, infected
    chances[ACTIVE, :, ACTIVE], chances[ACTIVE, :, WITHDRAWN] = 1 - ends - shows, shows
    chances[ACTIVE, :, IMMUNE if epidemic.recovery_is_known else UNKNOWN_IMMUNE] = recovers
    chances[WITHDRAWN, :, WITHDRAWN], chances[WITHDRAWN, :, IMMUNE] = 1 - ends, recovers
    chances[IMMUNE, :, IMMUNE] = chances[UNKNOWN_IMMUNE, :, UNKNOWN_IMMUNE] = 1.0
    return chances.reshape(-1, KINDS)
