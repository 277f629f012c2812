"""Scenarios, studies and their results. Each study is also a command of `epiplan`."""

from importlib import import_module
from typing import TYPE_CHECKING

# Loaded on first use, so that `epiplan --help` need not import the numerical libraries.
_HOMES = {
    "Result": "result",
    "Runner": "execution.runner",
    "Scenario": "scenario.schema",
    "calibrate_fit": "studies.calibrate.fit",
    "calibrate_growth": "studies.calibrate.growth",
    "calibrate_signals": "studies.calibrate.signals",
    "load_result": "result",
    "load_scenario": "scenario.loading",
    "reproduce": "studies.reproduce",
    "robustness": "studies.robustness.study",
    "run": "studies.run.study",
    "solve": "studies.solve",
    "sweep": "studies.sweep",
    "trace": "studies.trace.study",
    "tune": "studies.tune.study",
    "validate": "studies.validate.study",
}
__all__ = [
    "Result",
    "Runner",
    "Scenario",
    "calibrate_fit",
    "calibrate_growth",
    "calibrate_signals",
    "load_result",
    "load_scenario",
    "reproduce",
    "robustness",
    "run",
    "solve",
    "sweep",
    "trace",
    "tune",
    "validate",
]

if TYPE_CHECKING:
    from experiments.execution.runner import Runner
    from experiments.result import Result, load_result
    from experiments.scenario.loading import load_scenario
    from experiments.scenario.schema import Scenario
    from experiments.studies.calibrate.fit import calibrate_fit
    from experiments.studies.calibrate.growth import calibrate_growth
    from experiments.studies.calibrate.signals import calibrate_signals
    from experiments.studies.reproduce import reproduce
    from experiments.studies.robustness.study import robustness
    from experiments.studies.run.study import run
    from experiments.studies.solve import solve
    from experiments.studies.sweep import sweep
    from experiments.studies.trace.study import trace
    from experiments.studies.tune.study import tune
    from experiments.studies.validate.study import validate
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'experiments' has no attribute {name!r}")
        return getattr(import_module(f"experiments.{_HOMES[name]}"), name)
