"""Runs with metrics that a test chose."""

from experiments.execution.arms import Arm
from experiments.execution.runs import Runs
from experiments.scenario.loading import load_scenario
from planner import Constant

ARM = Arm("made up", load_scenario("lockdown"), Constant())


def made_up_runs(table):
    return Runs(table, [ARM] * len(table), keep=None)
