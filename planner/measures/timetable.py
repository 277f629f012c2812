"""When each measure is in force, on the agents and on the mean field alike."""

import math
from collections.abc import Callable, Iterable

from planner.measures.settings import Measure
from planner.policy import Reports

INSTANT = 1e-9


def has_a_step(measure: Measure, steps: int, step_days: float) -> bool:
    """Whether any step of a run begins between its start and its end."""
    first = math.ceil(measure.from_day / step_days - INSTANT)
    return first < steps and first * step_days + INSTANT < measure.end_day


def _by_date(measure: Measure, start: float, end: float | None) -> Measure:
    times = {"from_day": start, "to_day": end, "on": None, "off": None, "least_days": 0.0}
    return measure.model_copy(update=times)


class Timetable:
    """One run's. A measure holds for each step that begins while it is in force."""

    def __init__(self, measures: Iterable[Measure], steps: int, step_days: float) -> None:
        self.measures = [each for each in measures if has_a_step(each, steps, step_days)]
        self._since: list[float | None] = [None] * len(self.measures)
        self._past: list[Measure] = []
        self.started: set[int] = set()
        """The places in `measures` of those that have been in force."""

    def in_force(self, day: float, reports: Callable[[], Reports]) -> list[Measure]:
        """Call this for each step, in order."""
        for number, measure in enumerate(self.measures):
            since = self._since[number]
            if not measure.from_day <= day + INSTANT < measure.end_day:
                since = None
            elif since is None:
                if measure.on is None or reports().weekly_cases_per_100k >= measure.on:
                    since = day
            elif measure.off and day + INSTANT >= since + measure.least_days:
                since = None if reports().weekly_cases_per_100k < measure.off else since
            if since is None and (began := self._since[number]) is not None:
                self._past.append(_by_date(measure, began, day))
            self._since[number] = since
            if since is not None:
                self.started.add(number)
        return [m for m, since in zip(self.measures, self._since, strict=True) if since is not None]

    def spells(self) -> tuple[Measure, ...]:
        """What has been in force so far, with dates in place of triggers."""
        now = zip(self.measures, self._since, strict=True)
        return (*self._past, *(_by_date(m, day, m.to_day) for m, day in now if day is not None))

    @property
    def last_date(self) -> float:
        """The last day on which a measure is due to end."""
        return max((each.to_day or 0.0 for each in self.measures), default=0.0)

    def lift_confinement(self, day: float) -> None:
        """End the closures and the stays at home that have no end."""
        self.measures = [
            each.model_copy(update={"to_day": day}) if confines_for_ever(each) else each
            for each in self.measures
        ]


def confines_for_ever(measure: Measure) -> bool:
    return measure.to_day is None and measure.kind in ("close", "stay_home")
