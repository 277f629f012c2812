"""A file of the user's policies: what is found in it, what is recorded, and what is refused."""

import hashlib
import json
import random
import sys

import pytest

from experiments import load_scenario
from experiments.dashboard import controls
from experiments.execution.arms import make_arms
from experiments.scenario.grid import make_grid
from experiments.scenario.own_code import OwnCode
from planner import Constant, InputError
from tests.experiments.commands.test_cli import SMALL, epiplan  # noqa: F401
from tests.experiments.own_policies import write_plugin

PLAIN = {"model": "lockdown"}
MIXED = """
from dataclasses import dataclass
from functools import partial
from math import sqrt

from epiplan import Constant, Observation, Threshold, reports_only

def half(x): return x / 2
def weekly(seen): return seen.infected
def is_bad(seen) -> bool: return seen.infected > 0.1
def factory(depth=0.3): return lambda seen: depth
def _private(seen): return 0.0
def rule(seen, depth=0.5): return depth * (weekly(seen) > 0.1)
def typed(x: Observation): return 0.0

@reports_only
def careful(s): return 0.0

@dataclass
class Used:
    depth: float = 0.1
    def __call__(self, seen): return self.depth

class Unused(Used): pass

class Needy:
    def __init__(self, depth): self.depth = depth
    def __call__(self, seen): return self.depth

short = lambda o: min(o.infected, 0.5)
closure, mild, steady, used = factory(), partial(rule, depth=0.1), Constant(0.2), Used()
"""


def plugin(folder, text, name="rules.py"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def test_policies_are_told_from_helpers_and_any_can_be_named(tmp_path):
    file = plugin(tmp_path, MIXED)
    found = "none optimal rule typed careful Unused short closure mild steady used"
    assert list(load_scenario(PLAIN, plugin=file).policy_specs()) == found.split()
    tables = {"x": {"kind": "python", "name": "Needy", "arguments": {"depth": 0.25}}}
    named = load_scenario(PLAIN | {"policies": ["weekly", "x"], "policy": tables}, plugin=file)
    assert named.own_code.made("x", named.policy_specs()["x"], ())[0](None) == 0.25
    listed = plugin(tmp_path, MIXED + '__all__ = ["weekly"]')
    assert list(load_scenario(PLAIN, plugin=listed).policy_specs())[2:] == ["weekly"]


def test_a_bom_crlf_and_the_name_of_a_module_do_no_harm(tmp_path):
    text = b"\xef\xbb\xbfimport random\r\nrandom.Random\r\ndef rule(seen):\r\n    return 0.1\r\n"
    scenario = load_scenario(PLAIN, plugin=plugin(tmp_path, text, "random.py"))
    assert "rule" in scenario.policy_specs() and sys.modules["random"] is random


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read the plugin .*rules.py: No such file"),
        ("x = 1\ndef rule(seen)\n", "rules.py, line 2: SyntaxError"),
        ("x = 1\nimport absent_module\n", "rules.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(3)", "line 1: SystemExit"),
        ("x = 1".encode("utf-16"), "cannot be loaded"),
        ("def optimal(seen): return 0", "'optimal' in the plugin .* built-in"),
        ("def steady(seen): return 0", "'steady' is both a plugin's policy and a table"),
        ("__all__ = ['gone']", "lists 'gone', which it lacks"),
    ],
)
def test_a_bad_plugin_is_one_message(tmp_path, text, message):
    file = tmp_path / "rules.py" if text is None else plugin(tmp_path, text)
    with pytest.raises(InputError, match=message):
        load_scenario(PLAIN | {"policy": {"steady": {"kind": "none"}}}, plugin=file)


def test_an_edit_to_a_plugin_or_its_import_is_seen_by_resume_and_by_a_rerun(tmp_path):
    file = write_plugin(tmp_path)
    first = load_scenario(PLAIN, plugin=file)
    saved = plugin(tmp_path, first.to_toml(), "scenario.toml")
    again = load_scenario(saved, plugin=file)
    assert again.fingerprint() == first.fingerprint() and "another" not in str(again.notes)
    seen = {first.fingerprint()}
    for edited, words in ((tmp_path / "budget_parts.py", "budget_parts.py"), (file, "its code")):
        edited.write_text(edited.read_text() + "# edited\n")
        changed = load_scenario(saved, plugin=file)
        assert f"another version of {words}" in changed.notes[-1]
        seen.add(changed.fingerprint())
    assert len(seen) == 3


@pytest.mark.slow
def test_a_result_records_its_plugin_and_never_runs_it(epiplan, tmp_path):  # noqa: F811
    file = write_plugin(tmp_path)
    file.write_text(file.read_text() + "print('loading')\nopen('ran', 'w').close()\n")
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    words = (*SMALL, "--set", "policies=none,budget", "--set", "policy.budget.arguments.days=20")
    flags = ("--plugin", "rules.py", "--json")
    first = json.loads(epiplan("run", "lockdown", *words, *flags, "--out", "a")[1])
    assert [(each["file"], each["sha256"]) for each in first["plugins"]] == [("rules.py", digest)]
    assert json.loads(epiplan("run", "a/scenario.toml", *flags)[1]) == first

    (tmp_path / "ran").unlink()
    code, _, said = epiplan("run", "a/scenario.toml")
    assert code == 2 and digest[:12] in said and "add --plugin rules.py" in said
    assert epiplan("report", "a")[0] == epiplan("report", "a", "--plugin", "rules.py")[0] == 0
    assert not (tmp_path / "ran").exists()


def test_the_command_line_shows_a_policys_traceback(epiplan, tmp_path):  # noqa: F811
    plugin(tmp_path, "def lost(seen): open('absent')\ndef deep(seen): return 2.0\n")
    words = ("run", "lockdown", *SMALL, "--plugin", "rules.py", "--set")
    code, _, said = epiplan(*words, "policies=lost")
    assert code == 1 and 'rules.py", line 1, in lost' in said and "'lost' failed on day 0" in said
    code, _, said = epiplan(*words, "policies=deep")
    assert code == 2 and said.count("\n") == 1 and "'deep' ordered a lockdown of 2.0" in said


def test_the_dashboard_offers_a_plugins_policy(tmp_path, monkeypatch):
    monkeypatch.setattr(controls, "_served", OwnCode())
    controls.offer(OwnCode().with_plugins(write_plugin(tmp_path)))
    (arm,) = make_arms(controls.scenario_of({}))
    assert (arm.mean_field()["home_unknown"] == 0.6).sum() == 40


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ([Constant()], "must be a dict"),
        ([], "must be a dict"),
        ({"a": 0.3}, r"policies\['a'\] is 0.3"),
        ({"": Constant()}, "must be some text"),
        ({1: Constant()}, "must be some text"),
    ],
)
def test_bad_policies_are_one_message(policies, message):
    with pytest.raises(InputError, match=message):
        load_scenario(PLAIN, policies=policies)


def test_given_policies_and_their_tables_stay_out_of_the_saved_scenario(tmp_path):
    tables = {"policies": ["none", "optimal", "mine", "alias"], "policy.alias.name": "mine"}
    tables |= {"policy.mine.arguments.level": 0.1}
    scenario = load_scenario(PLAIN, tables, policies=dict.fromkeys(["optimal", "mine"], Constant()))
    saved = load_scenario(plugin(tmp_path, scenario.to_toml(), "scenario.toml"))
    assert saved.policies == ("none",) and not saved.policy
    assert "cannot hold the Python policies: optimal, mine" in scenario.notes[0]


def test_varying_a_policy_that_is_not_run_is_refused(tmp_path):
    (file := tmp_path / "rules.py").write_text("def rule(seen, depth=0.1): return depth")
    scenario = load_scenario(PLAIN, {"policies": ["none"]}, plugin=file)
    vary = {"policy.rule.arguments.depth": [0.2, 0.4]}
    with pytest.raises(InputError, match="the policy 'rule' is not run"):
        make_grid(scenario, vary)
    assert len(make_grid(scenario, vary | {"policies": [["none"], ["rule"]]})) == 4
