"""Rules about the tree as a whole."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from planner import MODELS

ROOT = Path(__file__).parents[1]
LAYERS = ["planner", "abm", "calibration", "experiments"]


def nodes(package):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            yield file, node


def imports(package):
    for _, node in nodes(package):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    barred = {*LAYERS[LAYERS.index(package) + 1 :], "tests", "benchmarks", "pickle"}
    found = set(imports(package))
    assert "numpy" in found
    assert not found & barred


@pytest.mark.parametrize("package", ["abm", "experiments"])
def test_nothing_branches_on_a_models_name(package):
    for file, node in nodes(package):
        if isinstance(node, ast.Compare | ast.MatchValue):
            words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
            assert not words & set(MODELS), f"{file}:{node.lineno}"


def test_batch_runs_do_not_import_mesa():
    program = "import sys, experiments.studies.run; print('mesa' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
