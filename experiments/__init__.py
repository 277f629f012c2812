"""Scenarios, studies and their results. Each study is also a command of `epiplan`."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that `epiplan --help` need not import the numerical libraries.
_HOMES = {
    "Result": "result",
    "Runner": "execution.runner",
    "Scenario": "scenario.schema",
    "calibrate_fit": "studies.calibrate",
    "calibrate_growth": "studies.calibrate",
    "calibrate_signals": "studies.calibrate",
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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)
