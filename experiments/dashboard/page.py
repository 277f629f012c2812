"""The page: Mesa's SolaraViz plays the model, beside our settings and panels."""

import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from experiments.analysis.formatting import listed, number
from experiments.dashboard.canvas import svg
from experiments.dashboard.controls import Choices, Control, choose, groups, scenario_of, value_of
from experiments.dashboard.model import Playback, Setup
from experiments.dashboard.panels import AGENT_COLOUR, frame, remarks
from planner.costs import COST, COST_UNIT
from planner.settings import InputError
from planner.units import WEEK_DAYS

CSS = Path(__file__).with_name("page.css").read_text("utf-8")
PLAY_INTERVAL_MS = 151
SETTLE_SECONDS = 0.3
"""A slider that is being dragged should not start a solver at every stop."""


@cache
def first_setup() -> Setup:
    """What every tab opens with."""
    return Setup.of(scenario_of({}))


def _text(words: str, style: str = "") -> None:
    solara.Div(children=[words], classes=[style])


@solara.component
def Input(control: Control, value: Any, on_value: Callable[[Any], None]) -> None:
    options = control.options
    if not options:
        solara.v.Switch(label=control.label, v_model=value, on_v_model=on_value, hide_details=True)
    elif isinstance(value, str):
        solara.Select(control.label, value=value, values=list(options), on_value=on_value)
    else:
        with solara.Div(classes=["slider"]):
            _text(f"{control.label}: {value:,.10g}")
            solara.v.Slider(
                v_model=options.index(value),
                on_v_model=lambda stop: on_value(options[int(stop)]),
                max=len(options) - 1,
                hide_details=True,
            )


@solara.component
def Inputs(choices: solara.Reactive[Choices]) -> None:
    def change(control: Control, value: Any) -> None:
        choices.set(choose(choices.value, control, value))

    with solara.Div(classes=["settings"]):
        for heading, controls in groups(choices.value).items():
            with solara.Card(heading).key(heading):
                for control in controls:
                    # A slider with new stops must be a new slider, or it reports a change.
                    Input(control, value_of(control, choices.value), partial(change, control)).key(
                        repr(control)
                    )


@solara.component
def Panels(model: Playback) -> None:
    update_counter.get()  # Mesa raises this after every frame.
    simulation, world = model.simulation, model.setup.world
    progress = f"Day {simulation.day:,g} of {world.steps * world.step_days:,g}."
    if simulation.finished:
        metrics = simulation.metrics(gains=False)
        progress += (
            f" This run's full welfare loss is {metrics[world.model.loss]:.4g} "
            f"({world.model.loss_unit}), and its cost is {number(metrics[COST])} ({COST_UNIT})."
        )
    _text(progress, "today")
    with solara.Div(classes=["panels"]):
        for panel in frame(model):
            with solara.Div(classes=["panel", "large" if panel.large else "small"]).key(
                panel.title
            ):
                solara.HTML("h3", panel.title)
                _text(panel.reading, "reading")
                with solara.Div(classes=["plot"]):
                    solara.HTML("img", attributes={"src": panel.canvas.picture, "alt": panel.title})
                    solara.HTML("div", svg(panel.marks))
                _text(panel.caption, "note")


def _stages(setup: Setup) -> str:
    stages = setup.world.params.declaration().stages
    return f"A declared model, with the stage{'s' * (len(stages) > 1)} {listed(list(stages))}"


@solara.component
def Heading(setup: Setup) -> None:
    scenario = setup.scenario
    with solara.Div(classes=["heading"]):
        with solara.Div():
            solara.HTML("h2", f"'{setup.arm.name}' on {setup.world.agents:,} people")
            _text(scenario.problem.paper or _stages(setup), "note")
        with solara.FileDownload(scenario.to_toml(), filename="scenario.toml").key(str(id(setup))):
            solara.Button("Scenario file", icon_name="mdi-download", outlined=True)
    with solara.Div(classes=["note"]):
        solara.Text("━━ one run of the agents", style={"color": AGENT_COLOUR})
        solara.Text(f"╍╍ mean field. {remarks(setup)}", style={"margin-left": "1em"})


@solara.component
def Page() -> None:
    choices: solara.Reactive[Choices] = solara.use_reactive({})
    model = solara.use_memo(lambda: solara.reactive(Playback(first_setup)), [])
    mounted = solara.use_reactive(True)

    def apply(superseded: threading.Event) -> str:
        """Start again with the new settings. Returns the reason if they are refused."""
        if not choices.value or superseded.wait(SETTLE_SECONDS):
            return ""
        try:
            setup = Setup.of(scenario_of(choices.value))
            fresh = Playback(lambda: setup)
            frame(fresh)  # Draw the canvases now, while the page still answers.
        except InputError as refusal:
            return str(refusal)
        if not superseded.is_set():
            # After the last day Mesa disables its buttons, and only a new SolaraViz has them back.
            # A new key is not enough: the buttons live in the sidebar, which would keep them.
            mounted.set(model.value.running)
            model.set(fresh)
            mounted.set(True)
        return ""

    applied = solara.use_thread(apply, [choices.value], intrusive_cancel=False)
    if applied.error:
        raise applied.error
    busy = applied.state != solara.ResultState.FINISHED

    solara.Title("epiplan")
    solara.Style(CSS)
    with solara.Sidebar():
        Inputs(choices)
    with solara.Div(classes=["player"]):
        if mounted.value:
            SolaraViz(
                model,
                model_params={"latest": lambda: model.peek().setup},
                name="epiplan",
                play_interval=PLAY_INTERVAL_MS,
                render_interval=WEEK_DAYS,
            )
    with solara.Div(classes=["status"]):
        if busy:
            solara.Info("Solving…", dense=True, text=False, outlined=False)
        elif applied.value:
            solara.Error(
                f"These settings cannot be run: {applied.value}", text=False, outlined=False
            )
    with solara.Div(classes=["results", "stale" if busy or applied.value else "current"]):
        Heading(model.value.setup)
        Panels(model.value)
