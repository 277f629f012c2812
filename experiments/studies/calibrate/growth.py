"""A scenario from the early growth of cases."""

import math
from collections.abc import Mapping
from typing import Any

import calibration
from calibration import GrowthSettings, ReadOptions
from calibration.tables.options import Source, source_name
from experiments.analysis.formatting import number
from experiments.result import Result, make_result
from experiments.scenario.loading import load_scenario
from planner.durations import distribution


def calibrate_growth(
    file: Source,
    deaths: Source | None = None,
    recovered: Source | None = None,
    *,
    options: ReadOptions | None = None,
    settings: GrowthSettings | None = None,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Estimate transmission from the early growth of active cases, and write a scenario.

    Parameters
    ----------
    file : str, Path, pandas.DataFrame or pandas.Series
        A table of cases by date.
    deaths, recovered : str, Path, pandas.DataFrame or pandas.Series, optional
        Tables of deaths and of recoveries, to take off the cases.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : GrowthSettings, optional
        The window to fit, and the lengths of an infection and of its latent period.
    values : dict, optional
        Dotted keys to change in the scenario that is written. Its agents keep the measured growth,
        unless these set transmission.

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
    params = {"infectious_days": settings.infectious_days}
    keys: dict[str, Any] = {"model": "lockdown", "params": params}
    keys["disease"] = {"latent_days": settings.latent_days}
    asked = load_scenario(keys, values)
    latent, days = distribution(asked.disease.latent_days).mean, asked.parameters().infectious_days
    settings = settings.replace(infectious_days=days, latent_days=latent)
    growth = calibration.estimate_growth(file, deaths, recovered, options, settings)
    regions, rate = len(growth.by_region), growth.growth_per_day
    place = growth.region or (f"{regions} regions" if regions > 1 else source_name(file))
    params["transmission_per_day"] = transmission = growth.transmission_per_day
    keys["disease"] |= {"match_growth": True, "fitted_latent_days": latent}
    scenario = load_scenario({"title": f"Lockdown at the growth rate of {place}", **keys}, values)
    notes = list(growth.notes)
    by_hand = scenario.disease.r0, scenario.population.transmission_per_contact_day
    if scenario.parameters().transmission_per_day != transmission or by_hand != (None, None):
        notes.append("Transmission is set by hand, so the scenario does not keep this growth.")
    how = f"Adding the recovery rate, 1/{days:g}, gives"
    if latent:
        how = f"With {latent:.3g} latent and {days:.3g} infectious days, that needs"
        notes.append(
            "The agents grow at the measured rate. The planner's mean field has the same "
            f"transmission but no latency, so it grows by {transmission - 1 / days:.3f} a day."
        )
    doubling = f", doubling every {number(math.log(2) / rate, 2)} days" if rate > 1e-4 else ""
    findings = [
        f"Cases in {place} {'fell' if rate < 0 else 'grew'} by {abs(rate):.4f} a day from "
        f"{growth.first_date}{doubling}.",
        f"{how} transmission of {number(transmission)} a day.",
    ]
    names = ("growth_per_day", "standard_error", "first_date", "region")
    summary = {name: getattr(growth, name) for name in names}
    summary |= {"transmission_per_day": transmission, "latent_days": latent, "place": place}
    tables = {"window": growth.window, "regions": growth.by_region}
    return make_result("growth", scenario, findings, summary, tables, notes=notes)
