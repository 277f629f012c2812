"""Hellewell et al.'s branching process, written from its description and apart from the engine."""

import heapq
import math
import random
from dataclasses import dataclass, field
from functools import cache

INDEPENDENT_PCT = {0: 3.4, 0.2: 5.8, 0.4: 12.6, 0.6: 36.3, 0.8: 87.2, 1: 100}
"""From another branching process again, with 10,000 runs a point."""
ISOLATES, TRANSMITS = range(2)
INFECTED_AFTER_ONSET_DAYS = 7.8
"""The 99.99% quantile of the time to a transmission, when an agent's infection ends."""


@dataclass(frozen=True)
class Design:
    coverage: float
    r0: float = 2.5
    k: float = 0.16
    incubation: tuple[float, float] = (2.322737, 6.492272)
    """Weibull, by shape and scale."""
    delay: tuple[float, float] = (1.651524, 4.287786)
    """From onset to isolation, likewise."""
    skew: float = 1.95
    """Of the time from onset to a transmission, which is skew-normal with a scale of 2."""
    asymptomatic: float = 0.0
    first_cases: int = 20
    over_by_day: float = 84
    max_cases: int = 5000
    tells_infector: bool = False
    """Not in the paper: whether tracers can also find a case's infector, who is still infected."""


@dataclass(slots=True)
class Case:
    infector: int | None
    onset: float
    has_symptoms: bool
    isolated: bool = False
    infectees: list[int] = field(default_factory=list)


def _weibull(rng, shape, scale):
    return rng.weibullvariate(scale, shape)


def _transmissions(rng, design, infected, onset):
    """A gamma mixture of Poisson counts. A time before the case's own infection is drawn again."""
    left, slant = rng.gammavariate(design.k, design.r0 / design.k), math.atan(design.skew)
    while (left := left - rng.expovariate(1)) > 0:
        day = -math.inf
        while day < infected:
            day = onset + 2 * (math.sin(slant) * abs(rng.gauss()) + math.cos(slant) * rng.gauss())
        yield day


def _is_contained(rng, design):
    cases, events = [], [(0.0, TRANSMITS, -1)] * design.first_cases
    while events:
        day, kind, number = heapq.heappop(events)
        case = cases[number] if number >= 0 else None
        if case and case.isolated:
            continue
        if kind == ISOLATES:
            case.isolated = True
            for contact in _sought(design, cases, case, day):
                if rng.random() < design.coverage and cases[contact].has_symptoms:
                    heapq.heappush(events, (max(day, cases[contact].onset), ISOLATES, contact))
            continue
        new, onset = len(cases), day + _weibull(rng, *design.incubation)
        cases.append(Case(number if case else None, onset, rng.random() >= design.asymptomatic))
        if len(cases) >= design.max_cases or onset >= design.over_by_day:
            return False
        if case:
            case.infectees.append(new)
        if cases[new].has_symptoms:
            heapq.heappush(events, (onset + _weibull(rng, *design.delay), ISOLATES, new))
        for later in _transmissions(rng, design, day, onset):
            heapq.heappush(events, (later, TRANSMITS, new))
    return True


def _sought(design, cases, case, day):
    yield from case.infectees
    can_tell = design.tells_infector and case.infector is not None
    if can_tell and day < cases[case.infector].onset + INFECTED_AFTER_ONSET_DAYS:
        yield case.infector


@cache
def contained_share(design, outbreaks):
    rng = random.Random(1)
    return sum(_is_contained(rng, design) for _ in range(outbreaks)) / outbreaks
