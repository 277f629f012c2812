"""Scenarios from a fit to reports: its history, and the state today."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from calibration import FitSettings, ReadOptions
from calibration.fit.bootstrap import Arrays, Mapper, Task, in_turn
from calibration.fit.estimate import Fit, fit_outbreak
from calibration.fit.periods import lockdowns
from calibration.tables.options import Source, source_name
from experiments.execution.runner import Runner, runner_for
from experiments.result import Result, make_result
from experiments.studies.calibrate import fit_findings
from experiments.studies.calibrate.fit_scenarios import (
    OF_DEATHS,
    dotted,
    for_today,
    has_own_policy,
    honouring,
    is_too_deep,
    policy_warnings,
    scenario_of,
)

SECONDS_PER_TASK = 0.06


def _silently() -> None:
    pass


def calibrate_fit(
    file: Source,
    deaths: Source | None = None,
    *,
    options: ReadOptions | None = None,
    settings: FitSettings | None = None,
    values: Mapping[str, Any] | None = None,
    progress: Callable[[], object] = _silently,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Fit the lockdown model to reports, with intervals, and write its history and today's state.

    Parameters
    ----------
    file : str, Path, pandas.DataFrame or pandas.Series
        A table of cases by date.
    deaths : str, Path, pandas.DataFrame or pandas.Series, optional
        A table of deaths, to fit as well. It may be the same file.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : FitSettings, optional
        The dates, what to estimate, and the values that are held fixed.
    values : dict, optional
        Dotted keys to change in the scenarios that are written. The fit honours those for the
        latent and infectious periods and for fatality, and warns of any other that would alter it.
    progress : callable, optional
        Called with no arguments for each simulated outbreak: as they finish, or at the end if
        `workers` or `runner` is given.
    workers : int, optional
        The number of local processes. It does not change the result.
    runner : Runner, optional
        Where the outbreaks are simulated and fitted again, in place of `workers`.

    Returns
    -------
    Result
        The summary has each estimate, and its 90% interval under `ci90`. `texts["scenario.toml"]`
        is the fitted history, and `texts["today.toml"]` starts from the last report. The tables
        `draws` and `today_draws` go with them, for `robustness`.

    Examples
    --------
    >>> settings = epiplan.FitSettings(
    ...     lockdown_start="2020-03-23", infectious_days=10, reporting_share=0.5, draws=39
    ... )
    >>> result = epiplan.calibrate_fit("examples/simulated_cases.csv", settings=settings)
    >>> list(result.texts)
    ['today.toml', 'scenario.toml']
    >>> result.tables["today"]["state"].tolist()
    ['susceptible', 'latent', 'infectious', 'immune', 'dead', 'infected']
    """
    values = dotted(values)
    told = settings or FitSettings()
    settings, unfitted = honouring(told, values)
    mapper: Mapper = partial(_shared_out, runner_for(runner, workers), progress)
    if progress is not _silently and runner is None and workers is None:
        mapper = partial(in_turn, progress)
    fitted = fit_outbreak(file, deaths, options or ReadOptions(), settings, mapper)
    fit, history, now = fitted.fit, fitted.history, fitted.today
    if "deaths" not in set(fit.reports["measure"]):
        _, unfitted = honouring(told, {k: v for k, v in values.items() if k not in OF_DEATHS})
    if is_own := has_own_policy(values):
        history, now = history.without_policy(), now.without_policy()
    place = fit.region or source_name(file)
    title = f"Lockdown for {place}, from"
    scenario = scenario_of(
        history, f"{title} {fit.start_date}", fit.population, values, replays=True
    )
    today = scenario_of(
        now, f"{title} {fit.last_date}", fit.population, for_today(values, settings), replays=False
    )
    settings = settings.replace(immune_share=fitted.immune_share)
    assumed = fit_findings.assumptions(
        fit, fitted.today, settings, not (is_own or is_too_deep(today))
    )
    written = {"scenario.toml": scenario, "today.toml": today}
    warnings = [*now.warnings, *unfitted, *policy_warnings(fitted.history, written, values)]
    summary = _summarise(fit, settings, place, warnings) | {"today_assumes": assumed}
    notes = fit.notes + fit_findings.scenario_notes(fit, history, scenario, today)
    tables = {
        "estimates": fit.estimates,
        "reports": fit.reports,
        "draws": history.draws,
        "periods": fit.periods,
        "reproduction": fit.reproduction,
        "today": fit.today,
        "today_draws": now.draws,
        "forecast": fit.forecast,
    }
    heading = "".join(f"# {line}\n" for text in assumed for line in textwrap.wrap(text, 98))
    texts = {"today.toml": heading + today.saved_files()["scenario.toml"]}
    findings = fit_findings.findings(fit, summary)
    return make_result("fit", scenario, findings, summary, tables, notes=notes, texts=texts)


def _shared_out(
    runner: Runner, progress: Callable[[], object], tasks: Sequence[Task]
) -> list[Arrays]:
    done = runner.map(tasks, "Simulating outbreaks", seconds=SECONDS_PER_TASK * len(tasks))
    for _ in range(sum(len(arrays["point"]) for arrays in done)):
        progress()
    return done


def _summarise(fit: Fit, settings: FitSettings, place: str, warnings: list[str]) -> dict[str, Any]:
    rows, spans = fit.estimates.set_index("parameter"), lockdowns(settings)
    first_start, first_end = spans[0] if spans else (None, None)
    return {
        **rows["estimate"].to_dict(),
        "ci90": {name: [row["low"], row["high"]] for name, row in rows.iterrows()},
        "place": place,
        **{name: getattr(fit, name) for name in ("region", "population", "start_date")},
        "last_date": fit.last_date,
        "method": settings.method,
        "latent_days": settings.latent_days,
        "lockdown_start": first_start,
        "lockdown_end": first_end,
        "misfit": fit.misfit,
        "warnings": fit.warnings + warnings,
    }
