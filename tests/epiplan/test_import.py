"""The one import that users need."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import epiplan
import experiments
import planner
from tests.test_architecture import LAYERS, ROOT


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=ROOT).stdout


def test_it_offers_every_packages_names_and_the_study_where_two_share_one():
    offered = {"planner": planner}
    for package in map(import_module, ["calibration.networks", *LAYERS]):
        offered |= {name: getattr(package, name) for name in package.__all__}
    assert {name: getattr(epiplan, name) for name in dir(epiplan)} == offered
    assert epiplan.solve is experiments.solve is not epiplan.planner.solve


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'epiplan' has no attribute 'simulate'"):
        _ = epiplan.simulate


def test_it_loads_nothing_until_a_name_is_used():
    loaded = python("-c", "import sys, epiplan; print(*sys.modules)").split()
    assert "epiplan" in loaded
    assert not {"numpy", "pydantic", "typer", *LAYERS} & set(loaded)


@pytest.mark.parametrize("package", ["epiplan", "experiments"])
def test_it_runs_as_a_module(package):
    assert "hammer-and-scalpel" in python("-m", package, "scenarios")


def test_the_released_path_of_the_timing_model_gives_the_same_modules():
    program = """
import planner.timing.solver
from planner.timing.closed_forms import herd_threshold
from planner.timing.economy import Params
from planner.models import timing
print(herd_threshold(2), Params is timing.Params, planner.timing.solver is timing.solver)
"""
    assert python("-c", program).split() == ["0.5", "True", "True"]


@pytest.mark.slow
def test_a_type_checker_sees_every_name(tmp_path):
    lines = [f"reveal_type(epiplan.{name})" for name in epiplan.__all__]
    script = Path(tmp_path, "script.py")
    script.write_text("\n".join(["import epiplan", *lines, "epiplan.simulate"]))
    printed = python("-m", "mypy", str(script))
    assert printed.count("Revealed type is") == len(lines)
    assert 'Revealed type is "Any"' not in printed
    assert printed.count(": error:") == 1
    assert 'no attribute "simulate"' in printed
