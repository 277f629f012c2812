"""From a user's data to a scenario that `run` accepts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibration import GrowthSettings, ReadOptions, estimate_growth
from experiments.estimates import number
from experiments.loading import load_scenario
from experiments.result import Result, make_result


def calibrate_growth(
    file: str | Path,
    deaths: str | Path | None = None,
    recovered: str | Path | None = None,
    *,
    options: ReadOptions | None = None,
    settings: GrowthSettings | None = None,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Transmission from the early growth of active cases. `values` edits the scenario written."""
    settings = settings or GrowthSettings()
    growth = estimate_growth(file, deaths, recovered, options or ReadOptions(), settings)
    place = growth.region or f"{len(growth.by_region)} region(s)"
    params = {
        "transmission_per_day": growth.transmission_per_day,
        "infectious_days": settings.infectious_days,
    }
    scenario = load_scenario(
        {"title": f"Lockdown at the growth rate of {place}", "model": "lockdown", "params": params},
        values,
    )
    findings = [
        f"Cases in {place} grew by {growth.growth_per_day:.4f} a day from {growth.first_date}.",
        f"Adding the recovery rate gives transmission of {number(growth.transmission_per_day)} a day.",
    ]
    names = ("growth_per_day", "standard_error", "transmission_per_day", "first_date", "region")
    summary = {name: getattr(growth, name) for name in names}
    tables = {"window": growth.window, "regions": growth.by_region}
    return make_result("growth", scenario, findings, summary, tables, notes=growth.notes)
