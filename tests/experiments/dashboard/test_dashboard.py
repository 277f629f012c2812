"""The dashboard's settings, numbers and drawing, without a browser."""

import base64
import io
import math
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import experiments
from experiments.analysis.ending import loss_so_far
from experiments.dashboard.canvas import HEIGHT, WIDTH, Canvas
from experiments.dashboard.controls import MODEL, POLICY, choose, groups, scenario_of
from experiments.dashboard.model import Playback, Setup, until
from experiments.dashboard.panels import frame
from experiments.dashboard.town import RING_COLOURS, STATE_COLOURS
from experiments.execution.runner import Runner
from planner.registry import get_model
from tests.papers import PAPERS

TOWN = {"population.contacts": "town", "population.agents": 500, "tracing": True}
CONSTANT = {"policies": "constant", "population.agents": 1000}


def played(choices, days=math.inf):
    setup = Setup.of(scenario_of(choices))
    model = Playback(lambda: setup)
    while model.running and model.steps < days:
        model.step()
    return model


@pytest.mark.parametrize("model", PAPERS)
def test_untouched_controls_give_the_papers_parameters(model):
    assert scenario_of({"model": model}).parameters() == get_model(model).params()


@pytest.mark.parametrize("model", PAPERS)
def test_every_stop_of_every_parameter_reaches_the_scenario(model):
    for control in groups({"model": model})["Parameters"]:
        for value in control.options or (False, True):
            params = scenario_of({"model": model, control.key: value}).parameters()
            assert getattr(params, control.key.removeprefix("params.")) == value


@pytest.mark.parametrize("policy", POLICY.options)
@pytest.mark.parametrize("model", PAPERS)
def test_any_model_and_policy_can_be_traced(model, policy):
    choices = TOWN | {"model": model, "policies": policy}
    for controls in groups(choices).values():
        assert all(c.default in (c.options or (False, True)) for c in controls)
    scenario = scenario_of(choices)
    assert [spec.kind for spec in scenario.policy_specs().values()] == [policy]
    assert scenario.world().tracing.coverage == 0.6


def test_a_new_model_keeps_the_people_but_not_the_parameters():
    scenario = scenario_of(choose(TOWN | {"params.effectiveness": 0.9}, MODEL, "timing"))
    assert (scenario.population.agents, scenario.parameters().effectiveness) == (500, 0.36)


@pytest.mark.parametrize(
    "choices",
    [
        TOWN | {"policies": "threshold", "params.transmission_per_day": 0.3, "simulation.seed": 4},
        {"model": "testing", "policies": "planned", "population.agents": 2000},
    ],
)
def test_the_scenario_file_runs_to_the_same_epidemic(choices, tmp_path):
    model, file = played(choices), tmp_path / "scenario.toml"
    file.write_text(model.setup.scenario.to_toml())
    scenario = experiments.load_scenario(file, {"simulation.replicates": 1})
    first = experiments.run(scenario, runner=Runner(1)).tables["replicates"].iloc[0]
    metrics = model.simulation.metrics()
    assert metrics["attack_pct"] > 5
    assert {name: first[name] for name in metrics} == metrics


def test_a_step_is_a_day_even_in_a_weekly_model():
    choices = CONSTANT | {"model": "testing"}
    assert [played(choices, days).simulation.day for days in (6, 7, 20)] == [0, 7, 14]


def test_lockdown_loss_so_far_is_the_discounted_cost_of_the_past():
    model = played(CONSTANT, 40)
    path, p = model.simulation.path(), model.setup.world.params
    weights = np.exp(-(p.interest_per_year + p.cure_per_year) * (np.arange(40) + 0.5) / 365)
    costs = path["at_home"][:-1] / 365 + p.value_of_life * path["new_deaths"][:-1]
    expected = 100 * p.interest_per_year * weights @ costs
    assert model.losses(path)[40] == pytest.approx(expected, rel=1e-5)
    assert model.simulation.metrics()["welfare_loss_pct"] > 2 * expected


@pytest.mark.parametrize("model", ["testing", "vaccine"])
def test_loss_so_far_is_the_score_where_that_holds_no_forecast(model):
    simulation = played(CONSTANT | {"model": model}, 70).simulation
    expected = simulation.metrics()[simulation.world.model.loss]
    assert loss_so_far(simulation.world, simulation.path()) == pytest.approx(expected, rel=1e-4)


def test_timing_loss_starts_from_nothing_and_ends_at_the_score():
    setup = Setup.of(scenario_of({"model": "timing", "policies": "none"}))
    whole = setup.world.model.score(setup.world.params, setup.path)["welfare_loss_pct"]
    assert 0 < loss_so_far(setup.world, until(setup.path, 7)) < whole / 1000
    assert loss_so_far(setup.world, setup.path) == pytest.approx(whole, rel=2e-3)


def test_marks_land_where_matplotlib_draws_the_same_point():
    def draw(axes):
        axes.plot(30, 0.7, "s", color="red")
        axes.set(xlim=(0, 200), ylim=(0, 2))
        axes.figure.colorbar(axes.scatter([], [], c=[]), ax=axes)

    canvas = Canvas.of(draw)
    pixels = imread(io.BytesIO(base64.b64decode(canvas.picture.partition(",")[2])))
    rows, columns = np.nonzero((pixels[..., :3] == (1, 0, 0)).all(axis=-1))
    drawn = columns.mean() / pixels.shape[1] * WIDTH, rows.mean() / pixels.shape[0] * HEIGHT
    marked = re.search(r"M([\d.]+),([\d.]+)", canvas.dots([30], [0.7], "red", 1)).groups()
    assert tuple(map(float, marked)) == pytest.approx(drawn, abs=1)


def test_the_network_marks_every_state_and_every_traced_person():
    model = played(TOWN | {"policies": "none"}, 21)
    (marks,) = (panel.marks for panel in frame(model) if panel.title == "Contact network")
    paths = re.findall(r'd="([^"]*)" stroke="([^"]*)"', marks)
    rings, dots = (
        {colour: points.count("M") for points, colour in part}
        for part in (paths[: len(RING_COLOURS)], paths[len(RING_COLOURS) :])
    )
    assert [dots[c] for c in STATE_COLOURS.values()] == list(model.simulation.state()[:4])
    assert sum(rings.values()) == model.people()["traced"].sum() > 0


def test_a_large_town_is_not_drawn():
    panels = frame(played(TOWN | {"policies": "none", "population.agents": 2000}, 0))
    assert "Contact network" not in [panel.title for panel in panels]


def refusal(*arguments, before=""):
    code = f"{before}\nfrom experiments.cli import main\nmain()"
    command = [sys.executable, "-c", code, "dashboard", "--no-browser", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    return line


def test_without_the_extra_the_command_says_how_to_install_it():
    assert 'pip install ".[dashboard]"' in refusal(
        before="import sys; sys.modules['solara'] = None"
    )


def test_a_busy_port_gets_one_line():
    pytest.importorskip("solara", reason="the dashboard extra is not installed")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert re.search(f"port {port} .*in use.*--port", refusal("--port", str(port)))
