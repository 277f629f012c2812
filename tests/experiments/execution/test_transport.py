"""The user's code gives the same numbers, and the same errors, wherever it runs."""

import importlib
import inspect
import sys
import threading
import traceback
from concurrent.futures import Future
from functools import partial
from pathlib import Path

import cloudpickle
import networkx as nx
import pytest

from abm import Simulation
from experiments import Runner, load_scenario, run, sweep
from experiments.execution.transport import policy_traceback
from planner import InputError, mean_field
from planner.control import Named, raised_by_policy, reports_only
from tests.experiments.own_policies import (  # noqa: F401
    Budget,
    anywhere,
    budget_closure,
    dask_address,
    write_plugin,
)

DAYS, REPLICATES, LOSS = 150, 3, "output_loss_pct"
SMALL = {
    "model": "lockdown",
    "policies": ["none"],
    "population": {"agents": 2000},
    "simulation": {"replicates": REPLICATES, "days": DAYS},
}
SOURCE = f"""
{inspect.getsource(Budget)}
spent = 0.0

def with_a_global(seen, days=40):
    global spent
    if seen.infected > 0.02 and spent < days:
        spent += seen.hold_days
        return 0.6
    return 0.0
"""
FAILING = """
import threading

class Odd(Exception):
    def __init__(self, code, *, why):
        super().__init__(f"{code} {why}")
        self.code, self.lock = code, threading.Lock()

def fails(seen):
    # Only the agents' shares are whole people, so this passes on the mean field.
    if seen.day == 30 and abs(seen.infected * 2000 - round(seen.infected * 2000)) < 1e-9:
        throw()
    return 0.0

def throw():
    raise Odd(7, why="bad")
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports a module from a folder that no worker knows."""

    def load(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            module = importlib.import_module(name)
        monkeypatch.setitem(sys.modules, name, sys.modules.pop(name))
        return module

    return load


def by_hand(scenario, days=40):
    runs = (Simulation(scenario.world(), Budget(days=days), k).run() for k in range(REPLICATES))
    return [each.metrics()[LOSS] for each in runs]


@pytest.mark.slow
def test_the_budget_rule_in_every_form_equals_runs_by_hand(anywhere, imported, tmp_path):  # noqa: F811
    module, notebook = imported("my_rules", SOURCE), {"__name__": "__main__"}
    exec(compile(SOURCE, "<cell>", "exec"), notebook)
    policies = {
        "object": Budget(),
        "closure": budget_closure(),
        "lambda": lambda seen, rule=Budget(): rule(seen),  # noqa: B008
        "module's object": module.Budget(),
        "module's function": module.with_a_global,
        "notebook's object": notebook["Budget"](),
        "notebook's function": notebook["with_a_global"],
    }
    method = module.Budget.__call__
    graph = nx.relabel_nodes(nx.gnm_random_graph(1000, 8000, seed=1), lambda k: ("person", k))
    scenario = load_scenario(SMALL, {"policies": ["budget"]}, plugin=write_plugin(tmp_path))

    result = run(scenario, policies=policies, network=graph, runner=anywhere)
    expected = by_hand(load_scenario(SMALL, network=graph))
    found = result.tables["replicates"].groupby("policy")[LOSS].agg(list).to_dict()
    assert min(expected) > 0 and found == dict.fromkeys(["budget", *policies], expected)

    vary = {"policy.budget.arguments.days": [40, 10]}
    table = sweep(scenario, vary, policies=policies, runner=anywhere).tables["sweep"]
    means = {days: sum(by_hand(scenario, days)) / REPLICATES for days in (40, 10)}
    rows = table[table["metric"] == LOSS]
    assert len(rows) == 16 and means[10] < means[40]
    for days, name, mean in rows[[*vary, "policy", "mean"]].to_numpy():
        assert mean == pytest.approx(means[days if name == "budget" else 40], rel=1e-12)

    assert policies["object"].spent == module.spent == notebook["spent"] == 0
    assert module.Budget.__call__ is method and not cloudpickle.list_registry_pickle_by_value()


@pytest.mark.slow
def test_an_error_that_cannot_be_pickled_comes_back_whole(anywhere, imported):  # noqa: F811
    module = imported("my_failures", FAILING)
    constructor = module.Odd.__init__
    with pytest.raises(module.Odd, match="'mine' failed on day 30: 7 bad") as caught:
        run(SMALL, policies={"mine": module.fails}, runner=anywhere)
    assert "in fails\n    throw()" in "".join(traceback.format_exception(caught.value))
    assert module.Odd.__init__ is constructor and caught.value.code == 7


class InProcess:
    """A team that opens each parcel at once, and takes every error for a fault of its own."""

    def count(self):
        return 1

    def submit(self, parcel):
        future = Future()
        future.set_result(cloudpickle.loads(cloudpickle.dumps(parcel())))
        return future

    def explain(self, error):
        return ConnectionError("the cluster is at fault")


@pytest.mark.parametrize(
    ("policy", "kind"),
    [
        (lambda seen: Path("absent").read_text(), FileNotFoundError),
        (lambda seen: importlib.import_module("absent"), ModuleNotFoundError),
        (lambda seen: next(iter([])), StopIteration),
        (lambda seen: b"\xff".decode(), UnicodeDecodeError),
        (lambda seen: {}[threading.Lock()], LookupError),
        (reports_only(lambda seen: seen.infected), InputError),
    ],
)
def test_an_error_keeps_its_type_and_is_not_taken_for_the_clusters(policy, kind, monkeypatch):
    monkeypatch.setattr(Runner, "_team_for", lambda *_: InProcess())
    with pytest.raises(kind) as caught:
        Runner().map([partial(mean_field, "lockdown", Named("mine", policy))], "")
    assert "'mine' failed on day 0" in "".join(traceback.format_exception_only(caught.value))
    assert raised_by_policy(caught.value) and "in <lambda>" in policy_traceback(caught.value)


@pytest.mark.slow
def test_a_policy_that_cannot_be_sent_runs_here_unless_workers_were_asked_for(monkeypatch):
    monkeypatch.setattr("experiments.execution.runner.WORTH_A_POOL_SECONDS", 0)
    locked = Budget()
    locked.lock = threading.Lock()
    with pytest.raises(InputError, match=r"'mine' cannot be sent to workers .*lock"):
        run(SMALL, policies={"mine": locked}, workers=2)
    table = run(SMALL, policies={"none": locked, "too": locked}, runner=Runner()).tables[
        "replicates"
    ]
    assert list(table[LOSS]) == by_hand(load_scenario(SMALL)) * 2
