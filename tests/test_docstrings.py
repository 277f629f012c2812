"""Every public name says how to call it, with an example that runs."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import epiplan
from tests.test_promises import LISTED, public_objects

EXAMPLES = Path(__file__).parents[1] / "examples"
OBJECTS = {
    name: thing
    for name, thing in public_objects()
    if inspect.isfunction(thing) or inspect.isclass(thing)
}
METHODS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in OBJECTS.items()
    for member in vars(kind)
    if f"{name}.{member}" in LISTED and inspect.isroutine(getattr(kind, member))
}
DOCUMENTED = OBJECTS | METHODS


def section(thing, *headings):
    pattern = rf"^(?:{'|'.join(headings)})\n-+\n(.*?)(?=^\w+\n-+\n|\Z)"
    return "".join(re.findall(pattern, inspect.cleandoc(thing.__doc__), re.MULTILINE | re.DOTALL))


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_parameter_and_result_is_described(name):
    thing = DOCUMENTED[name]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        assert thing.__doc__
        return
    signature = inspect.signature(thing)
    entries = re.findall(
        r"^([\w*, ]+) : ", section(thing, "Parameters", "Attributes"), re.MULTILINE
    )
    described = {word for entry in entries for word in re.findall(r"\w+", entry)}
    assert not set(signature.parameters) - {"self"} - described
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert section(thing, "Returns").strip()


@pytest.mark.parametrize("name", ["epiplan", *DOCUMENTED])
def test_the_example_runs(name, tmp_path, monkeypatch):
    """An example may use `epiplan`, read from `examples/`, and write where it stands."""
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = section(DOCUMENTED.get(name, epiplan), "Examples")
    example = doctest.DocTestParser().get_doctest(text, {"epiplan": epiplan}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
