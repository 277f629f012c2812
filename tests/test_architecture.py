"""Rules about the tree as a whole."""

import ast
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path

import networkx as nx
import pytest

from planner import MODELS

ROOT = Path(__file__).parents[1]
LAYERS = ["planner", "abm", "calibration", "experiments"]


def nodes(package):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            yield file, node


def imports(package):
    """Each importing module and what it imports, even inside a function or only for its types."""
    for file, node in nodes(package):
        importer = file.relative_to(ROOT).with_suffix("").parts
        if isinstance(node, ast.Import):
            yield from ((importer, _module(alias.name)) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from ((importer, _module(f"{node.module}.{alias.name}")) for alias in node.names)


def _module(name):
    """The parts of the file that defines `name`, or only its package if that is not ours."""
    parts = tuple(name.split("."))
    for length in range(len(parts), 0, -1):
        for file in (parts[:length], (*parts[:length], "__init__")):
            if ROOT.joinpath(*file).with_suffix(".py").is_file():
                return file
    return parts[:1]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    barred = {*LAYERS[LAYERS.index(package) + 1 :], "epiplan", "tests", "benchmarks", "pickle"}
    found = {imported[0] for _, imported in imports(package)}
    assert "numpy" in found
    assert not found & barred


@pytest.mark.parametrize("package", LAYERS)
def test_no_folder_has_a_cycle_among_its_modules_and_folders(package):
    graph = nx.DiGraph()
    for importer, imported in imports(package):
        if imported[0] == package:
            pairs = enumerate(zip(importer, imported, strict=False), 1)
            depth = next(depth for depth, (one, other) in pairs if one != other)
            graph.add_edge("/".join(importer[:depth]), "/".join(imported[:depth]))
    assert graph.number_of_edges() > 10
    assert list(islice(nx.simple_cycles(graph), 5)) == []


def test_views_import_no_study_and_no_paper():
    found = {imported[:2] for _, imported in imports("experiments/views")}
    assert ("experiments", "analysis") in found
    assert not found & {("experiments", name) for name in ("studies", "papers", "execution")}


@pytest.mark.parametrize("package", [*LAYERS, "tests"])
def test_no_folder_but_the_kernels_has_over_16_modules(package):
    modules = Counter(file.parent for file in (ROOT / package).rglob("*.py"))
    del modules[ROOT / "abm" / "kernels"]
    assert max(modules.values()) <= 16


@pytest.mark.parametrize("package", ["abm", "experiments"])
def test_nothing_branches_on_a_models_name(package):
    for file, node in nodes(package):
        if isinstance(node, ast.Compare | ast.MatchValue):
            words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
            assert not words & set(MODELS), f"{file}:{node.lineno}"


def test_batch_runs_do_not_import_mesa():
    program = "import sys, experiments.studies.run.study; print('mesa' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
