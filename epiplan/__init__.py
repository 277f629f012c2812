"""Optimal lockdown, testing and isolation policies, tried on simulated people.

Each name loads on first use, so this import is quick. `solve` is the study, which returns a
`Result`; `planner.solve` returns the `Solution` itself.

Examples
--------
>>> import epiplan
>>> scenario = epiplan.load_scenario("lockdown", {"population.agents": 2000})
>>> list(epiplan.run(scenario).summary["policies"])
['none', 'optimal']
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import planner
    from abm import EpidemicModel, Network, People, Person, Simulation, World
    from calibration import (
        Fit,
        FitSettings,
        Growth,
        GrowthSettings,
        Reading,
        ReadOptions,
        Signals,
        SignalSettings,
        estimate_fit,
        estimate_growth,
        estimate_signals,
        read_age_mixing,
        read_ages,
        read_fatality_by_age,
        read_household_sizes,
        read_schedule,
        read_series,
    )
    from calibration.networks import read_network
    from experiments import (
        Result,
        Runner,
        Scenario,
        calibrate_fit,
        calibrate_growth,
        calibrate_signals,
        load_result,
        load_scenario,
        reproduce,
        robustness,
        run,
        solve,
        sweep,
        trace,
        tune,
        validate,
    )
    from planner import (
        MODELS,
        Constant,
        Declaration,
        GroupOrders,
        Groups,
        InputError,
        Observation,
        Orders,
        Policy,
        Reports,
        Schedule,
        Solution,
        Threshold,
        declare,
        mean_field,
        reports_only,
        with_measures,
    )
else:

    def __getattr__(name: str) -> object:
        if name == "planner":
            return import_module(name)
        if name in __all__:
            for package in map(import_module, _PACKAGES):
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module 'epiplan' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


_PACKAGES = ("experiments", "planner", "abm", "calibration", "calibration.networks")
"""In the order of asking, so that a study wins a shared name."""

__all__ = [
    "MODELS",
    "Constant",
    "Declaration",
    "EpidemicModel",
    "Fit",
    "FitSettings",
    "GroupOrders",
    "Groups",
    "Growth",
    "GrowthSettings",
    "InputError",
    "Network",
    "Observation",
    "Orders",
    "People",
    "Person",
    "Policy",
    "ReadOptions",
    "Reading",
    "Reports",
    "Result",
    "Runner",
    "Scenario",
    "Schedule",
    "SignalSettings",
    "Signals",
    "Simulation",
    "Solution",
    "Threshold",
    "World",
    "calibrate_fit",
    "calibrate_growth",
    "calibrate_signals",
    "declare",
    "estimate_fit",
    "estimate_growth",
    "estimate_signals",
    "load_result",
    "load_scenario",
    "mean_field",
    "planner",
    "read_age_mixing",
    "read_ages",
    "read_fatality_by_age",
    "read_household_sizes",
    "read_network",
    "read_schedule",
    "read_series",
    "reports_only",
    "reproduce",
    "robustness",
    "run",
    "solve",
    "sweep",
    "trace",
    "tune",
    "validate",
    "with_measures",
]
