"""One frame of the dashboard: the agents so far, over the whole mean field."""

import math
from collections.abc import Sequence
from functools import lru_cache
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
from experiments.views.plots import PALETTE, short_axis
from planner.trajectory import Trajectory

AGENT_COLOUR = PALETTE[1]
OVER_TIME = ("infected_pct", "deaths_pct", "not_at_work_pct")
LOSS = "loss"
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


def _trail(canvas: Canvas, x: Sequence[float], y: Sequence[float]) -> str:
    """The agents' line, which ends in a dot."""
    dot = x[-1:], y[-1:]
    return (
        canvas.line(x, y, AGENT_COLOUR)
        + canvas.dots(*dot, "white", 11)
        + canvas.dots(*dot, AGENT_COLOUR, 8)
    )


def _over_time(
    setup: Setup, name: str, days: Sequence[float], values: Sequence[float], today: float
) -> tuple[Canvas, str]:
    end = setup.eventful_days if today <= setup.eventful_days else float(setup.path["day"][-1])
    _, forecast = _mean_field(setup, name)
    top = _top(max(forecast), max(values, default=0))
    canvas = _time_canvas(setup, name, end, top)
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


def frame(model: Playback) -> list[Panel]:
    setup, path = model.setup, model.simulation.path()
    infected, *others = _series_panels(setup, path)
    panels = [infected, _map_panel(setup, path), _welfare_panel(model, path), *others]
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
