"""From a user's data to a scenario that `run` accepts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import calibration
from calibration import FitSettings, GrowthSettings, ReadOptions, SignalSettings
from experiments.analysis.formatting import number
from experiments.result import Result, make_result
from experiments.scenario.loading import load_scenario

USUAL_AGENTS, MOST_AGENTS = 100_000, 1_000_000
SAFE_FIRST_CASES = 20
"""So many that an outbreak seldom dies out by chance."""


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


def calibrate_fit(
    file: str | Path,
    deaths: str | Path | None = None,
    *,
    options: ReadOptions | None = None,
    settings: FitSettings | None = None,
    values: Mapping[str, Any] | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Result:
    """Fit the lockdown model to reports, with intervals, and write a scenario.

    Parameters
    ----------
    file : str or Path
        A table of cases by date.
    deaths : str or Path, optional
        A table of deaths, to fit as well. It may be the same file.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : FitSettings, optional
        The dates, what to estimate, and the values that are held fixed.
    values : dict, optional
        Dotted keys to change in the scenario that is written.
    progress : callable, optional
        Called with no arguments after each simulated outbreak.

    Returns
    -------
    Result
        The summary has each estimate, and its 90% interval under `ci90`. The table `draws` is for
        `robustness`, and `texts["scenario.toml"]` is the fitted model.

    Examples
    --------
    >>> settings = epiplan.FitSettings(
    ...     lockdown_start="2020-03-23", infectious_days=10, reporting_share=0.5, draws=39
    ... )
    >>> result = epiplan.calibrate_fit("examples/simulated_cases.csv", settings=settings)
    >>> list(result.tables)
    ['estimates', 'reports', 'draws']
    """
    settings = settings or FitSettings()
    load_scenario("lockdown", values)  # A mistake in `values` should not wait for the fit.
    fit = calibration.estimate_fit(file, deaths, options or ReadOptions(), settings, progress)
    place, infected = fit.region or Path(file).name, fit.params["initial_infected"]
    enough = max(USUAL_AGENTS, math.ceil(SAFE_FIRST_CASES / infected / USUAL_AGENTS) * USUAL_AGENTS)
    tables = {
        "title": f"Lockdown for {place}, from {fit.start_date}",
        "model": "lockdown",
        "start_date": fit.start_date,
        "params": fit.params,
        "population": {"agents": int(min(fit.population, enough, MOST_AGENTS))},
        # Orders are daily anyway, and a step that is set makes tests and tracers wait for it.
        "simulation": {"step_days": fit.step_days} if fit.step_days < 1 else {},
    }
    scenario, notes = load_scenario(tables, values), list(fit.notes)
    if (agents := scenario.population.agents) < fit.population:
        notes.append(
            f"The scenario has {agents:,} agents for {fit.population:,.0f} people, with "
            f"{max(1, round(agents * infected)):,} infected at first, so chance matters more in it."
        )
    rows = fit.estimates.set_index("parameter")
    summary = {
        **rows["estimate"].to_dict(),
        "ci90": {name: [row["low"], row["high"]] for name, row in rows.iterrows()},
        "place": place,
        **{name: getattr(fit, name) for name in ("region", "population", "start_date")},
        **settings.model_dump(include={"method", "lockdown_start", "lockdown_end"}),
        "misfit": fit.misfit,
        "warnings": fit.warnings,
    }
    findings = [f"Warning: {warning}" for warning in fit.warnings] + _fit_findings(summary)
    saved = {"estimates": fit.estimates, "reports": fit.reports, "draws": fit.draws}
    return make_result("fit", scenario, findings, summary, saved, notes=notes)


def _fit_findings(summary: dict[str, Any]) -> list[str]:
    def told(name: str, unit: str = "", scale: float = 1) -> str:
        estimate, low, high = (
            number(scale * x, 3) for x in (summary[name], *summary["ci90"][name])
        )
        return f"{estimate}{unit} ({low} to {high})"

    findings = [
        f"Transmission in {summary['place']} was {told('transmission_per_day', ' a day')}, which "
        f"gives an R0 of {told('r0')}. Brackets hold 90% intervals."
    ]
    if "recovery_per_day" in summary:
        findings.append(f"The recovery rate was {told('recovery_per_day', ' a day')}.")
    if "initial_cases" in summary:
        findings.append(
            f"{told('initial_cases', ' people')} were infected on {summary['start_date']}."
        )
    if "effectiveness" in summary:
        findings.append(
            f"The lockdown from {summary['lockdown_start']} cut transmission by "
            f"{told('transmission_cut', '%', 100)}, and R0 to {told('r0_in_lockdown')}."
        )
    return findings


def calibrate_signals(
    file: str | Path | None = None,
    *,
    options: ReadOptions | None = None,
    settings: SignalSettings | None = None,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Find the testing model's two signal probabilities, and write a scenario.

    Parameters
    ----------
    file : str or Path, optional
        A table of cases and tests by date, for any figure that `settings` lacks.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : SignalSettings, optional
        Positivity, prevalence and the share tested.
    values : dict, optional
        Dotted keys to change in the scenario that is written.

    Returns
    -------
    Result
        The summary has `signal_if_infected` and `signal_if_susceptible`. `texts["scenario.toml"]`
        is the testing model with those signals.

    Examples
    --------
    >>> settings = epiplan.SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012)
    >>> round(epiplan.calibrate_signals(settings=settings).summary["signal_if_infected"], 2)
    0.38
    """
    options = options or ReadOptions()
    signals = calibration.estimate_signals(settings or SignalSettings(), file, options)
    place = options.region or (Path(file).name if file else "the figures given")
    summary = asdict(signals) | {"place": place}
    del summary["notes"]
    params = {name: summary[name] for name in ("signal_if_infected", "signal_if_susceptible")}
    title = f"Testing with signals calibrated to {place}"
    scenario = load_scenario({"title": title, "model": "testing", "params": params}, values)
    findings = [
        f"In a week, an infected person gives the signal with chance "
        f"{number(signals.signal_if_infected, 3)}, and anyone else with chance "
        f"{number(signals.signal_if_susceptible, 3)}.",
        f"The infected give it {number(signals.likelihood_ratio, 3)} times as often.",
    ]
    return make_result("signals", scenario, findings, summary, {}, notes=signals.notes)
