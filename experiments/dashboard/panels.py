"""One frame of the dashboard: the agents so far, over the whole mean field."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple

from matplotlib.axes import Axes

from experiments.analysis.cautions import solver_notes
from experiments.analysis.ending import loss_so_far
from experiments.analysis.formatting import number
from experiments.analysis.series import policy_map, series
from experiments.dashboard.canvas import Canvas
from experiments.dashboard.model import Playback, Setup, until
from experiments.dashboard.town import MOST_DRAWN, draw_town
from experiments.views.paths import PANELS, draw_map, map_caption
from experiments.views.plots import GREY, PALETTE, short_axis
from planner.trajectory import Floats, Trajectory

AGENT_COLOUR = PALETTE[1]
OVER_TIME = ("infected_pct", "deaths_pct", "not_at_work_pct")
LOSS, LOAD = "loss", "hospital_load"
MOST_LINES = 9
HEADROOM = 1.25


class Panel(NamedTuple):
    title: str
    reading: str
    """Today's figures, in words."""
    canvas: Canvas
    marks: str
    caption: str = ""
    large: bool = False


def _top(mean_field: float, simulated: float) -> float:
    """An axis rises in jumps, because each costs a new canvas."""
    base = mean_field if mean_field > 1e-3 else 1.0
    jumps = math.ceil(math.log(max(simulated / base / HEADROOM, 1), 1.5))
    return base * HEADROOM * 1.5**jumps


def _mean_field(setup: Setup, name: str) -> tuple[Sequence[float], Sequence[float]]:
    if name == LOSS:
        return list(setup.losses), list(setup.losses.values())
    return setup.table["day"].tolist(), setup.table[name].tolist()


@lru_cache(maxsize=32)
def _time_canvas(setup: Setup, name: str, end: float, top: float) -> Canvas:
    unit = setup.world.model.loss_unit if name == LOSS else PANELS[name].unit

    def draw(axes: Axes) -> None:
        axes.plot(*_mean_field(setup, name), "--", color="black", lw=1.1)
        axes.set(xlabel="day", ylabel=short_axis(unit), xlim=(0, end), ylim=(-0.02 * top, top))

    return Canvas.of(draw)


@lru_cache(maxsize=8)
def _map_canvas(setup: Setup, top: float) -> tuple[Canvas, str]:
    cells = policy_map(setup.arm, setup.path, top / 100)

    def draw(axes: Axes) -> None:
        draw_map(axes, cells)
        s, i = setup.table["susceptible_pct"], setup.table["infected_pct"]
        axes.plot(s, i, color="white", lw=2.6)
        axes.plot(s, i, "--", color="black", lw=1.1)

    return Canvas.of(draw), map_caption(cells)


def _trail(canvas: Canvas, x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> str:
    """The agents' line, which ends in a dot."""
    dot = x[-1:], y[-1:]
    return (
        canvas.line(x, y, AGENT_COLOUR)
        + canvas.dots(*dot, "white", 11)
        + canvas.dots(*dot, AGENT_COLOUR, 8)
    )


def _last_day_shown(setup: Setup, today: float) -> float:
    return setup.eventful_days if today <= setup.eventful_days else float(setup.path["day"][-1])


def _over_time(
    setup: Setup, name: str, days: Sequence[float], values: Sequence[float], today: float
) -> tuple[Canvas, str]:
    _, forecast = _mean_field(setup, name)
    top = _top(max(forecast), max(values, default=0))
    canvas = _time_canvas(setup, name, _last_day_shown(setup, today), top)
    return canvas, _trail(canvas, days, values)


def _beside(day: float, agents: float, mean_field_day: float, mean_field: float) -> str:
    """Agents can move by the day where the mean field moves by the week."""
    earlier = "" if mean_field_day == day else f" (day {mean_field_day:,g})"
    return f"day {day:,g}: agents {number(agents, 3)}, mean field {number(mean_field, 3)}{earlier}"


def _series_panels(setup: Setup, path: Trajectory) -> list[Panel]:
    """A step's figures are known when it ends, so these stop at the last step's start."""
    world, days, panels = setup.world, path["day"][:-1].tolist(), []
    shown = series(world.model, world.params, path) if days else {}
    for name in OVER_TIME:
        values, reading = shown[name].tolist() if days else [], "not started"
        if days:
            mean_field = setup.table[setup.table["day"] <= days[-1]].iloc[-1]
            reading = _beside(days[-1], values[-1], mean_field["day"], mean_field[name])
        drawn = _over_time(setup, name, days, values, path["day"][-1])
        panels.append(Panel(PANELS[name].title, reading, *drawn))
    return panels


def _welfare_panel(model: Playback, path: Trajectory) -> Panel:
    setup, today, losses = model.setup, path["day"][-1], model.losses(path)
    mean_field = until(setup.path, today)
    return Panel(
        "Welfare lost so far",
        _beside(today, losses[today], mean_field["day"][-1], loss_so_far(setup.world, mean_field)),
        *_over_time(setup, LOSS, list(losses), list(losses.values()), today),
        "The loss if the epidemic and all orders ended that day. It holds no forecast.",
    )


def _map_panel(setup: Setup, path: Trajectory) -> Panel:
    s, i = ((100 * path[name]).tolist() for name in ("susceptible", "infected"))
    canvas, caption = _map_canvas(setup, _top(setup.table["infected_pct"].max(), max(i)))
    reading = f"{number(s[-1], 3)}% susceptible, {number(i[-1], 3)}% infected"
    return Panel("Policy map", reading, canvas, _trail(canvas, s, i), caption)


@lru_cache(maxsize=8)
def _detail_canvas(
    setup: Setup, columns: tuple[tuple[str, str], ...], end: float, top: float, cap: float | None
) -> Canvas:
    """`columns` are those of a path, each with its name in the legend."""
    steps = setup.path[:-1]

    def draw(axes: Axes) -> None:
        for (column, name), colour in zip(columns, cycle(PALETTE)):
            ink = colour if name else "black"
            axes.plot(steps["day"], 100 * steps[column], "--", color=ink, lw=1.1)
        if cap is not None:
            axes.axhline(cap, color=GREY, lw=1)
            axes.annotate("cap", (end, cap), ha="right", va="bottom", color=GREY)
        if names := [name.replace("$", r"\$") for _, name in columns if name]:
            axes.figure.legend(axes.lines, names, loc="outside upper center", ncols=3)
        unit = "% of the group" if names else "% of people"
        axes.set(xlabel="day", ylabel=unit, xlim=(0, end), ylim=(-0.02 * top, top))

    return Canvas.of(draw)


def _declared_panels(setup: Setup, path: Trajectory) -> Iterator[Panel]:
    system, steps = setup.world.model.system(setup.world.params), path[:-1]
    if system is None:
        return
    end = _last_day_shown(setup, path["day"][-1])
    if system.law.load.any():
        cap, load = system.caps.get("peak_load_pct"), 100 * path[LOAD]
        top = _top(max(100 * setup.path[LOAD].max(), cap or 0.0), load.max())
        canvas = _detail_canvas(setup, ((LOAD, ""),), end, top, cap)
        day, forecast = until(setup.path, path["day"][-1])[["day", LOAD]][-1].tolist()
        reading = _beside(path["day"][-1], load[-1], day, 100 * forecast)
        yield Panel("Hospital load", reading, canvas, _trail(canvas, path["day"], load))
    if 1 < len(names := system.layout.groups) <= MOST_LINES:
        columns = tuple((f"lockdown:{name}", name) for name in names)
        canvas = _detail_canvas(setup, columns, end, 105.0, None)
        depths = {name: 100 * steps[column] for column, name in columns}
        lines = (canvas.line(steps["day"], d, c) for d, c in zip(depths.values(), cycle(PALETTE)))
        today = (f"{name} {depth[-1]:.0f}%" for name, depth in depths.items() if depth.size)
        yield Panel("Lockdown by group", ", ".join(today) or "not started", canvas, "".join(lines))


def frame(model: Playback) -> list[Panel]:
    setup, path = model.setup, model.simulation.path()
    infected, *others = _series_panels(setup, path)
    panels = [infected, _map_panel(setup, path), _welfare_panel(model, path), *others]
    panels[2:2] = _declared_panels(setup, path)
    if setup.scenario.population.contacts == "town" and setup.world.agents <= MOST_DRAWN:
        canvas, marks, reading = draw_town(setup, model.simulation)
        caption = "Clusters are households. Faint lines join classmates and colleagues."
        panels.insert(1, Panel("Contact network", reading, canvas, marks, caption, large=True))
    return panels


def remarks(setup: Setup) -> str:
    """What a viewer could otherwise misread."""
    town, said = setup.scenario.population.contacts == "town", []
    if town or setup.scenario.tracing:
        said.append("The mean field and the planner know nothing of the town or of tracing.")
    if setup.arm.interventions:
        said.append(f"The mean field cannot follow the intervention '{setup.arm.name}'.")
    if not town or setup.world.agents > MOST_DRAWN:
        said.append(f"Choose a town of up to {MOST_DRAWN:,} people to see its network.")
    return " ".join(setup.scenario.own_code.warnings + said + solver_notes([setup.arm]))
