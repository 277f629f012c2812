"""Every command and snippet in the README and the docs runs as it stands."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
INSTALLING = re.compile(r"^(make |pip |python3 -m venv|source ).*$", re.MULTILINE)
"""CI itself runs the make targets, and test_install.py the rest."""


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name_of
)
def test_the_examples_run(page, tmp_path):
    """A page's blocks run in order, and its Python blocks share their names."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    program = ["import subprocess"]
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            whole = (
                text if re.search("^model =", text, re.MULTILINE) else f'model = "testing"\n{text}'
            )
            text = f"printf %s {shlex.quote(whole)} > block.toml\n"
            text += "epiplan run block.toml --set simulation.replicates=2"
        elif language == "sh":
            text = INSTALLING.sub("", text)
        shell = f"subprocess.run(['bash', '-ec', {text!r}], check=True)"
        program.append(text if language == "python" else shell)
    (tmp_path / "page.py").write_text("\n".join(program), "utf-8")
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Warning" not in done.stderr
