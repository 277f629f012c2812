"""Writing the line list, where one is kept."""

import math

from abm.kernels.data import NONE, OUTSIDE, Engine, Record
from abm.kernels.machine import inlined


@inlined
def open_line(e: Engine, person: int, day: float, infector: int, layer: int) -> None:
    kept = e.line_list
    if kept.lines.size:
        line = kept.lines[kept.used[0]]
        line.person, line.infected_day, line.layer = person, day, layer
        line.infector_line = NONE if infector == OUTSIDE else kept.latest[infector] - 1
        line.previous_line = kept.latest[person] - 1
        line.onset_day = line.diagnosed_day = line.notified_day = line.ended_day = math.nan
        kept.used[0] += 1
        kept.latest[person] = kept.used[0]


@inlined
def _line(e: Engine, person: int, infections_ago: int) -> Record:
    place = e.line_list.latest[person] - 1
    for _ in range(infections_ago):
        place = e.line_list.lines[place].previous_line
    line: Record = e.line_list.lines[place]
    return line


@inlined
def takes_effect(e: Engine, day: float) -> float:
    """In discrete time, what happens during a period counts from its end."""
    return math.ceil(day / e.step_days) * e.step_days if e.mixing.weekly else day


@inlined
def note_onset(e: Engine, person: int, day: float, symptomatic: bool) -> None:
    if e.line_list.lines.size:
        line = _line(e, person, 0)
        line.onset_day, line.symptomatic = takes_effect(e, day), symptomatic


@inlined
def note_diagnosis(e: Engine, person: int, infections_ago: int, day: float) -> None:
    if e.line_list.lines.size:
        _line(e, person, infections_ago).diagnosed_day = day


@inlined
def note_notice(e: Engine, person: int, day: float) -> None:
    if e.line_list.lines.size and e.line_list.latest[person]:
        line = _line(e, person, 0)
        if math.isnan(line.notified_day):
            line.notified_day = day


@inlined
def note_end(e: Engine, person: int, day: float, died: bool) -> None:
    if e.line_list.lines.size:
        line = _line(e, person, 0)
        line.ended_day, line.died = takes_effect(e, day), died
