"""Isolation and tracing among strangers, in plain Python. It shares no code with the engine."""

import heapq
import math
import random
from collections import defaultdict
from dataclasses import dataclass
from itertools import count


@dataclass(frozen=True)
class Design:
    """Periods are exponential. A case is diagnosed at onset, and isolates until it recovers."""

    people: int
    first_cases: int
    transmission_per_day: float
    infectious_days: float
    presymptomatic_days: float
    meetings_per_day: float
    coverage: float
    notice_delay_days: float
    lookback_days: float
    quarantine_days: float
    days: float


class Outbreak:
    def __init__(self, design, seed):
        self.design, self.random = design, random.Random(seed)
        self.events, self.order = [], count()
        self.infected, self.diagnosed = set(), set()
        self.absences = defaultdict(list)
        self.transmissions = defaultdict(list)
        self.notices = 0
        for person in range(design.first_cases):
            self.infect(0.0, person)
        while self.events and self.events[0][0] < design.days:
            day, _, action, arguments = heapq.heappop(self.events)
            action(day, *arguments)

    def schedule(self, day, action, *arguments):
        heapq.heappush(self.events, (day, next(self.order), action, arguments))

    def arrivals(self, start, end, rate):
        while (start := start + self.random.expovariate(rate)) < end:
            yield start

    def can_meet(self, day, *people):
        return not any(start <= day < end for one in people for start, end in self.absences[one])

    def infect(self, day, person):
        design = self.design
        self.infected.add(person)
        recovery = day + self.random.expovariate(1 / design.infectious_days)
        onset = day + self.random.expovariate(1 / design.presymptomatic_days)
        if onset < recovery:
            self.schedule(onset, self.diagnose, person, recovery)
        for moment in self.arrivals(day, min(onset, recovery), design.transmission_per_day):
            self.schedule(moment, self.expose, person)

    def expose(self, day, infector):
        other = self.random.randrange(self.design.people)
        if other not in self.infected and self.can_meet(day, infector, other):
            self.transmissions[infector].append((day, other))
            self.transmissions[other].append((day, infector))
            self.infect(day, other)

    def diagnose(self, day, case, recovery):
        design = self.design
        self.diagnosed.add(case)
        self.absences[case].append((day, recovery))
        earliest = max(0.0, day - design.lookback_days)
        contacts = {other for moment, other in self.transmissions[case] if moment >= earliest}
        for moment in self.arrivals(earliest, day, design.meetings_per_day):
            stranger = math.floor(self.random.random() * design.people)
            if self.can_meet(moment, case, stranger):
                contacts.add(stranger)
        for contact in sorted(contacts):
            if self.random.random() < design.coverage:
                self.schedule(day + design.notice_delay_days, self.notify, contact)

    def notify(self, day, contact):
        if contact not in self.diagnosed:
            self.notices += 1
            self.absences[contact].append((day, day + self.design.quarantine_days))
