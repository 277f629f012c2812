"""The package works when installed away from the checkout, on the oldest and a newer Python."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import BLOCK

ROOT = Path(__file__).parents[1]
MESA_PROGRAM = """
import mesa
from epiplan import EpidemicModel
grid = {"agents": 500, "replicate": [0, 1]}
rows = mesa.batch_run(EpidemicModel, grid, max_steps=30, display_progress=False)
assert len(rows) == 2 and rows[0]["susceptible"] < 490
"""
# What a policy remembers is read from its bytecode, which differs among Pythons.
MEMORY_PROGRAM = """
import epiplan
log, spent = [], 0
class Shared:
    days = 0
    def __call__(self, seen):
        Shared.days += 1
        return 0.5 * (self.days <= 5)
def counted(seen):
    global spent
    spent += 1
    log.append(seen.day)
    return 0.5 * (spent <= 5)
for policy in 2 * [Shared(), counted]:
    assert epiplan.mean_field("testing", policy)[0]["home_unknown"].gt(0.4).sum() == 5
assert (Shared.days, spent, len(log)) == (0, 0, 2 * 78)
"""
ABOUT_THE_SOURCE = ("RECORD", "direct_url.json")


def find_python(*versions):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    for version in versions:
        for python in (shutil.which(f"python{version}"), *pyenv.glob(f"{version}.*/bin/python")):
            if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
                return python
    pytest.skip(f"no Python {' or '.join(versions)} was found")


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def wheel(folder, checkout=ROOT):
    output(sys.executable, "-m", "build", "--outdir", folder, checkout)
    return next(folder.glob("*.whl"))


def check_the_other_mesa(tools, folder, env):
    """Each Python has its own version of Mesa. The copied tests import the installed package."""
    output(tools / "pip", "install", "--constraint", ROOT / "constraints.txt", "pytest")
    (folder / "tests" / "abm").mkdir(parents=True)
    for name in ("__init__", "abm/__init__", "abm/tools", "abm/test_mesa", "abm/test_mesa_agents"):
        shutil.copy(ROOT / "tests" / f"{name}.py", folder / "tests" / f"{name}.py")
    # Each verb would be compiled afresh, so `isolate` stands for the rest.
    chosen = "not two_processes and not the_dead and (not own_step or isolate)"
    output(tools / "python", "-m", "pytest", "-k", chosen, cwd=folder, env=env)


@pytest.mark.slow
def test_a_git_url_installs_what_the_wheel_of_that_commit_holds(tmp_path):
    """So what is shown below of the wheel holds for both."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    output("git", "clone", ROOT, tmp_path / "clone")
    sources = {"git": f"git+{ROOT.as_uri()}", "wheel": wheel(tmp_path, tmp_path / "clone")}
    installed = {}
    for name, source in sources.items():
        target = tmp_path / name
        pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile"]
        output(*pip, "--target", target, source)
        files = (f for f in target.rglob("*") if f.is_file() and f.name not in ABOUT_THE_SOURCE)
        installed[name] = {str(file.relative_to(target)): file.read_bytes() for file in files}
    assert installed["git"] == installed["wheel"]
    assert "bin/epiplan" in installed["git"]


@pytest.mark.parametrize(
    "versions",
    [
        pytest.param(("3.11",), marks=pytest.mark.study, id="3.11"),
        pytest.param(("3.13", "3.12", "3.14", "3.11"), marks=pytest.mark.slow, id="newer"),
    ],
)
def test_a_fresh_install_runs_from_an_empty_folder(versions, tmp_path):
    tools, empty = tmp_path / "venv" / "bin", tmp_path / "empty"
    output(find_python(*versions), "-m", "venv", tools.parent)
    output(tools / "pip", "install", "--constraint", ROOT / "constraints.txt", wheel(tmp_path))
    empty.mkdir()
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONWARNINGS": "default"}
    options = {"cwd": empty, "env": os.environ | cache}

    first, second = (output(tools / "epiplan", "run", "--json", **options) for _ in range(2))
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert first.stdout == second.stdout
    loss = json.loads(first.stdout)["policies"]["test"]["simulated"]["welfare_loss_pct"]
    assert loss["mean"] == pytest.approx(3.570, abs=4 * 0.083 / 30**0.5)
    assert (empty / "results" / "run-hammer-and-scalpel" / "report.html").exists()
    assert not list(tools.parent.rglob("*.nbi")), "compiled code belongs in the user's cache"

    example = BLOCK.findall((ROOT / "README.md").read_text("utf-8"))
    output(tools / "python", "-c", dict(example)["python"], **options)
    assert (empty / "my-result" / "report.html").exists()
    assert len(list(tools.parent.glob("lib/*/site-packages/epiplan/py.typed"))) == 1

    output(tools / "python", "-c", MEMORY_PROGRAM, **options)
    batch = output(tools / "python", "-c", MESA_PROGRAM, **options)
    if sys.version_info[:2] != tuple(map(int, versions[0].split("."))):
        check_the_other_mesa(tools, tmp_path / "mesa", options["env"])
    assert "Warning" not in first.stderr + second.stderr + batch.stderr
    refused = subprocess.run([tools / "epiplan", "dashboard"], capture_output=True, text=True)
    assert refused.returncode == 2
    assert '".[dashboard]"' in refused.stderr
    shutil.rmtree(tools.parent)
