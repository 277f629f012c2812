"""A scenario from a fit to reports."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import calibration
from calibration import FitSettings, ReadOptions
from experiments.analysis.formatting import number
from experiments.result import Result, make_result
from experiments.scenario.loading import load_scenario

USUAL_AGENTS, MOST_AGENTS = 100_000, 1_000_000
SAFE_FIRST_CASES = 20
"""So many that an outbreak seldom dies out by chance."""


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
