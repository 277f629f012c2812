"""A scenario from the early growth of cases."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import calibration
from calibration import GrowthSettings, ReadOptions
from experiments.analysis.formatting import number
from experiments.result import Result, make_result
from experiments.scenario.loading import load_scenario


def calibrate_growth(
    file: str | Path,
    deaths: str | Path | None = None,
    recovered: str | Path | None = None,
    *,
    options: ReadOptions | None = None,
    settings: GrowthSettings | None = None,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Estimate transmission from the early growth of active cases, and write a scenario.

    Parameters
    ----------
    file : str or Path
        A table of cases by date.
    deaths, recovered : str or Path, optional
        Tables of deaths and of recoveries, to take off the cases.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : GrowthSettings, optional
        The window to fit, and the length of an infection.
    values : dict, optional
        Dotted keys to change in the scenario that is written.

    Returns
    -------
    Result
        The summary has `growth_per_day` and `transmission_per_day`. `texts["scenario.toml"]` is
        the lockdown model with that transmission.

    Examples
    --------
    >>> settings = epiplan.GrowthSettings(infectious_days=10)
    >>> result = epiplan.calibrate_growth("examples/simulated_cases.csv", settings=settings)
    >>> round(result.summary["transmission_per_day"] - result.summary["growth_per_day"], 3)
    0.1
    """
    settings, options = settings or GrowthSettings(), options or ReadOptions()
    growth = calibration.estimate_growth(file, deaths, recovered, options, settings)
    regions, rate = len(growth.by_region), growth.growth_per_day
    place = growth.region or (f"{regions} regions" if regions > 1 else Path(file).name)
    params = {
        "transmission_per_day": growth.transmission_per_day,
        "infectious_days": settings.infectious_days,
    }
    scenario = load_scenario(
        {"title": f"Lockdown at the growth rate of {place}", "model": "lockdown", "params": params},
        values,
    )
    doubling = f", doubling every {number(math.log(2) / rate, 2)} days" if rate > 1e-4 else ""
    findings = [
        f"Cases in {place} {'fell' if rate < 0 else 'grew'} by {abs(rate):.4f} a day from "
        f"{growth.first_date}{doubling}.",
        f"Adding the recovery rate, 1/{settings.infectious_days:g}, gives transmission of "
        f"{number(growth.transmission_per_day)} a day.",
    ]
    names = ("growth_per_day", "standard_error", "transmission_per_day", "first_date", "region")
    summary = {name: getattr(growth, name) for name in names} | {"place": place}
    tables = {"window": growth.window, "regions": growth.by_region}
    return make_result("growth", scenario, findings, summary, tables, notes=growth.notes)
