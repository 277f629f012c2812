"""What a release promises: its public interface, and that it opens what earlier ones saved."""

import dataclasses
import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import typer

from experiments import load_result, load_scenario
from experiments.cli import app
from experiments.report import redraw
from planner import InputError
from planner.settings import Settings
from tests.scenario_reference import current_page
from tests.test_architecture import LAYERS

HERE = Path(__file__).parent
SAVED = sorted(path.parent for path in HERE.glob("fixtures/format-*/*/summary.json"))
INTERNAL = (
    "abm.Network.ties",
    "abm.World.initial_numbers",
    "abm.World.steps_in",
    "experiments.Runner.map",
    "experiments.Scenario.fingerprint",
    "experiments.Scenario.from_tables",
    "experiments.Scenario.policy_specs",
    "experiments.Scenario.problem",
)
"""Members that our own modules share, and that no page of the docs offers to users."""


def _call(name, thing):
    """Positional parameters are listed with their place, since moving one is a break."""
    yield name
    for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
        if parameter.name not in ("self", "cls"):
            position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({parameter.name}{position})"


def _python_names():
    for package in map(import_module, LAYERS):
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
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


def interface():
    names = (name for name in _python_names() if not name.startswith(INTERNAL))
    return {*names, *_flags("epiplan", typer.main.get_command(app)), *_scenario_keys()}


def test_the_public_interface_is_the_listed_one():
    listed = set((HERE / "public_interface.txt").read_text().splitlines())
    assert not listed - interface(), "these were promised, and are gone"
    assert not interface() - listed, "add these to public_interface.txt, or make them private"


def test_results_of_the_first_format_are_kept():
    assert HERE / "fixtures" / "format-1" / "run" in SAVED


@pytest.mark.parametrize("saved", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_result_and_its_scenario_open(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "copy")
    result = load_result(folder)
    assert set(result.tables) == {file.stem for file in saved.glob("*.csv")}
    page = redraw(result, folder).read_text("utf-8")
    assert page.count("<li>") >= len(result.findings) > 0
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
