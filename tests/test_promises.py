"""What a release promises: its public interface, and that it opens what earlier ones saved."""

import dataclasses
import inspect
import json
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import epiplan
from abm import Simulation, World
from experiments import load_result, load_scenario
from experiments.cli import app
from planner import MODELS, Constant, InputError, mean_field, solve
from planner.settings import Settings
from tests.papers import PAPERS
from tests.released import ADDED, COMMANDS, result_names
from tests.scenario_reference import current_page
from tests.test_architecture import LAYERS

HERE = Path(__file__).parent
SAVED = sorted(path.parent for path in HERE.glob("fixtures/format-*/*/summary.json"))
LISTED = set((HERE / "public_interface.txt").read_text("utf-8").splitlines())
FIGURES = {
    "fit": 2,
    "growth": 1,
    "reproduce": 3,
    "robustness": 2,
    "run": 3,
    "signals": 0,
    "solve": 2,
    "sweep": 3,
    "trace": 6,
    "tune": 1,
    "validate": 3,
}
DOCUMENTED = {
    "calibration.networks": "read_network",
    "planner.timing": "Params Window chosen_window",
    "planner.timing.closed_forms": (
        "final_susceptible herd_threshold ideal_start_susceptible least_deaths peak_infected "
        "prevalence second_wave_effectiveness suppression_effectiveness"
    ),
    "planner.timing.extensions": "matching_prevalence matching_threshold suppression_weeks",
    "planner.timing.solver": "replan welfare_surface",
}
"""What the docs have offered from below a package's top level, and what those calls take."""
INTERNAL = (
    "abm.EpidemicModel.register_agent",
    "abm.Network.contact_layers",
    "abm.Simulation.age_counts",
    "abm.Simulation.has_acted",
    "abm.Simulation.have_acted",
    "abm.Simulation.infections",
    "abm.Simulation.layer_counts",
    "abm.Simulation.read",
    "abm.Simulation.view",
    "abm.World.check_trigger",
    "abm.World.departures",
    "abm.World.initial_numbers",
    "abm.World.keeps_weeks",
    "abm.World.r0",
    "abm.World.start",
    "abm.World.steps_in",
    "abm.World.system",
    "abm.World.under",
    "experiments.Runner.map",
    "experiments.Scenario.fingerprint",
    "experiments.Scenario.from_tables",
    "experiments.Scenario.known_policies",
    "experiments.Scenario.loss",
    "experiments.Scenario.measures",
    "experiments.Scenario.own_",
    "experiments.Scenario.policy_specs",
    "experiments.Scenario.problem",
    "experiments.Scenario.saved_files",
    "experiments.Scenario.score",
    "experiments.Scenario.unattached",
    "experiments.Scenario.without_interventions",
    "experiments.Scenario.without_policies",
    "planner.Declaration.declaration",
    "planner.Declaration.entry",
    "planner.Declaration.in_order",
    "planner.Declaration.lists",
    "planner.Groups.lay",
    "planner.Groups.matching",
    "planner.Groups.stocks",
    "planner.Observation.is_of_a_run",
    "planner.Orders.keeping_home",
    "planner.Orders.mean_of",
    "planner.Orders.most_home",
    "planner.Orders.without_doses",
)
"""Members that our own modules share, and that no page of the docs offers to users."""


def _call(name, thing):
    """Positional parameters are listed with their place, since moving one is a break."""
    yield name
    for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
        if parameter.name not in ("self", "cls"):
            position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({parameter.name}{position})"


def public_objects():
    offered = {package: import_module(package).__all__ for package in LAYERS}
    for path, names in (offered | {path: n.split() for path, n in DOCUMENTED.items()}).items():
        yield from ((f"{path}.{name}", getattr(import_module(path), name)) for name in names)


def _python_names():
    yield from (f"epiplan.{name}" for name in epiplan.__all__)
    for name, thing in public_objects():
        if inspect.isfunction(thing):
            yield from _call(name, thing)
        elif not inspect.isclass(thing) or issubclass(thing, Exception):
            yield name
        else:
            yield from _members(name, thing)


def _members(name, kind):
    if issubclass(kind, Settings):
        yield from (f"{name}.{field}" for field in kind.model_fields)
    elif dataclasses.is_dataclass(kind) and not callable(vars(kind).get("__call__")):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    else:
        yield from _call(name, kind)
    for member, value in vars(kind).items():
        if member.startswith(("_", "model_")):
            continue
        if isinstance(value, property):
            yield f"{name}.{member}"
        elif inspect.isfunction(value) or isinstance(value, classmethod):
            yield from _call(f"{name}.{member}", getattr(kind, member))


def _flags(name, command):
    yield name
    yield from (f"{name} {flag}" for option in command.params for flag in option.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {word}", inner)


def _scenario_keys():
    table = None
    for line in current_page().splitlines():
        if line.startswith("### "):
            table = line[4:].replace("`", "")
        elif table and line.startswith("| `"):
            yield f"scenario {table}: {line.split('`')[1]}"


def _columns_and_metrics():
    town = World("lockdown", population={"agents": 50, "contacts": "town"}, simulation={"days": 2})
    run = Simulation(town, Constant()).run()
    yield from (f"column of Simulation.counts: {name}" for name in run.counts())
    yield from (f"column of Simulation.people: {name}" for name in run.people())
    yield from (f"column of Simulation.line_list: {name}" for name in run.line_list())
    yield from (f"column of Simulation.by_age: {name}" for name in run.by_age())
    yield from (f"column of Simulation.by_layer: {name}" for name in run.by_layer())
    for model in MODELS:
        short = {} if model in PAPERS else {"horizon_days": 14}
        path, metrics = mean_field(model, Constant(), short)
        yield from (f"column of mean_field: {name}" for name in path)
        yield from (f"metric of {model}: {name}" for name in metrics)
        yield from (f"metric of solve {model}: {name}" for name in solve(model, short).metrics)


def interface():
    names = (name for name in _python_names() if not name.startswith(INTERNAL))
    flags = _flags("epiplan", typer.main.get_command(app))
    return {*names, *flags, *_scenario_keys(), *_columns_and_metrics()}


def assert_listed(found, listed):
    assert not listed - found, "these were promised, and are gone"
    assert not found - listed, "add these to public_interface.txt, or make them private"


def listed_for(command):
    return {line for line in LISTED if line.startswith(f"result {command} ")}


def test_the_public_interface_is_the_listed_one():
    assert_listed(interface(), {line for line in LISTED if not line.startswith("result ")})


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_writes_the_listed_keys_and_columns(command, tmp_path, monkeypatch):
    # The names do not depend on it, and test_reproduce.py runs the whole experiment.
    monkeypatch.setattr("experiments.studies.outbreak_control.OUTBREAKS", 4)
    names = set()
    for line in (COMMANDS[command], *ADDED.get(command, ())):
        words = [*shlex.split(line), "--workers", "1", "--out", str(tmp_path), "--overwrite"]
        assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
        names |= result_names(load_result(tmp_path))
    assert_listed(names, listed_for(command))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_a_result_of_the_first_format(command):
    names = result_names(load_result(HERE / "fixtures" / "format-1" / command))
    assert names and names <= listed_for(command)


@pytest.mark.parametrize("saved", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_result_and_its_scenario_open(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "copy")
    result = load_result(folder)
    assert set(result.tables) == {file.stem for file in saved.glob("*.csv")}
    assert CliRunner().invoke(app, ["report", str(folder)], catch_exceptions=False).exit_code == 0
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("<li>") >= len(result.findings) > 0
    assert page.count("<figure>") == len(list(folder.glob("figure-*.png"))) == FIGURES[saved.name]
    if "model" in result.summary:
        assert load_scenario(folder / "scenario.toml").model == result.summary["model"]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 7}, "format_version 7"), ({"text_columns": {"../x": []}}, "damaged")],
)
def test_a_newer_or_damaged_result_is_refused_by_name(change, message, tmp_path):
    summary = json.loads((SAVED[0] / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | change))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path)
