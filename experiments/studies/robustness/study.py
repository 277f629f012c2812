"""The planner's policies, the user's and no policy, when the world is not as planned."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.analysis import risks
from experiments.analysis.account import (
    Measured,
    account_estimates,
    account_notes,
    mean_field_metrics,
    prices_of,
)
from experiments.analysis.cautions import cautions, policy_notes, rare_deaths
from experiments.analysis.course import Course, course_notes, course_summary, forecast_lacks
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.extinction import (
    extinction_notes,
    extinction_of,
    extinction_table,
    given_major,
)
from experiments.analysis.formatting import listed
from experiments.analysis.intervals import Estimate, chance_pct, clear_sign, columns, estimate
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.ranking import clear_leaders
from experiments.analysis.tradeoffs import trade_off_tables, trade_offs
from experiments.analysis.wording import ESTIMATED, FEEDBACK, INFORMED, OPEN_LOOP, UNSTRESSED
from experiments.analysis.worse import Contest, worse_than_nothing
from experiments.execution.reading import reports_read
from experiments.execution.runner import Runner, runner_for
from experiments.execution.sample import Sample
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.schema import Scenario
from experiments.studies.precision import MAX_REPLICATES, Main, sharpened
from experiments.studies.robustness.design import Design, Draws, idle_under_stresses, make_design
from experiments.studies.robustness.findings import planner_findings
from experiments.studies.robustness.information import information_table, worth_of_information
from experiments.studies.robustness.stresses import (
    DAILY,
    Stressed,
)
from experiments.studies.robustness.summary import (
    Information,
    Options,
    Summary,
    UnderStress,
    Verdict,
)
from experiments.studies.robustness.trials import Trial, breaking_caps, try_all
from experiments.studies.robustness.verdicts import information_finding, own_findings
from planner import Policy
from planner.settings import InputError

Trials = dict[str, Trial]
"""By stress."""

TAKEN_OFF = ("attack_pct", "deaths_pct")
"""With the loss, the metrics that are also given for the major outbreaks alone."""


def robustness(
    scenario: Source,
    *,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    stresses: Mapping[str, Sequence[float]] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    draw: Mapping[str, str] | None = None,
    draws: str | Path | pd.DataFrame | None = None,
    max_draws: int = 40,
    capacity: float | None = None,
    estimated: bool = True,
    precision: float | None = None,
    max_replicates: int = MAX_REPLICATES,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try the policies under each stress, and rank the stresses by harm.

    The feedback policy, the open-loop plan, a threshold rule, no policy, `estimated` and your own
    all have common random numbers. No policy is told of a stress.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    policies : dict of str to callable, optional
        Your own policies, by name. The findings are then about them.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    stresses : dict of str to list, optional
        Stresses and their sizes, as in `{"late": [7, 14], "town": []}`, where an empty list means
        the usual sizes. The stresses are `small`, `late`, `survey`, `transmission`, `compliance`,
        `imports`, `superspreading` and `town`, and on the reports `fewer`, `later` and `noisier`.
        By default, all that suit the scenario are used.
    vary : dict of str to list, optional
        A grid of true values of dotted scenario keys. Each point is a stress.
    draw : dict of str to str, optional
        Distributions of true values, as in `{"params.fatality": "uniform(0.005, 0.015)"}`. The
        others are `normal(MEAN, SD)`, `lognormal(MEDIAN, LOG_SD)` and `beta(A, B)`.
    draws : str, Path or pandas.DataFrame, optional
        True values, with a row for each draw and a column for each key, as from `calibrate_fit`.
    max_draws : int, default 40
        The most draws to use. The planner solves each.
    capacity : float, optional
        The infected share that hospitals can bear. By default it is the model's own limit, or its
        cap on the hospital load, or else 1.25 times the planner's peak.
    estimated : bool, default True
        Include the policy `estimated`, and what information is worth to it. It is the slowest.
    precision : float, optional
        Add runs until half the interval of the main comparison is at most this share of it. That is
        the harm of the stress that harms the feedback policy most; or, if none can, another policy.
    max_replicates : int, default 1000
        The most runs of each policy that `precision` may ask for.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["ranking"]` orders the stresses by their harm to the feedback policy, and
        `summary["most_harmful"]` holds those that tie for first. `summary["own_policies"]` judges
        yours, and `summary["information"]` says what other reports are worth. The tables are
        `outcomes`, `replicates`, `trade_offs`, `value_of_life` and `information`, with `draws` if
        values were drawn, and `major_outbreaks` where an outbreak can die out early.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> scenario = epiplan.load_scenario("testing", small | {"params.horizon_weeks": 15})
    >>> epiplan.robustness(scenario, stresses={"late": [14]}).summary["ranking"]
    ['late=14']
    """
    scenario = load_scenario(
        scenario, policies=policies, interventions=interventions, network=network
    )
    scenario.world()  # Refuse an impossible population before solving anything.
    _check_options(capacity, max_draws)
    options: Options = {
        "stresses": stresses and dict(stresses),
        "vary": dict(vary or {}),
        "draw": dict(draw or {}),
        "draws": _name_of(draws),
        "max_draws": max_draws,
        "capacity": capacity,
        "estimated": estimated,
    }
    study = partial(_study, options, draws)
    return sharpened(study, scenario, precision, max_replicates, runner_for(runner, workers))


def _study(
    options: Options, draws: Draws, scenario: Scenario, runner: Runner
) -> tuple[Result, Main]:
    world = scenario.world()
    notes = course_notes(world)
    design = make_design(scenario, options, draws, notes)
    trials = try_all(design, runner, notes)
    forecast = mean_field_metrics(design.arms[FEEDBACK])
    information = worth_of_information(design, trials[UNSTRESSED].runs, runner)
    summary = _summarise(design, course_summary(world), options, trials, forecast, information)
    tables = _tabulate(design, summary, trials) | information_table(information)
    notes += cautions(scenario) + rare_deaths(forecast["deaths_pct"], scenario) + _cautions(summary)
    notes += _account_notes(design, trials) + policy_notes(design.arms.values(), forecasts=False)
    notes += _cap_notes(design, trials) + idle_under_stresses(design, scenario)
    notes += idle_interventions(trials[UNSTRESSED].runs.values(), "run with no stress")
    said = worse_than_nothing(_contests(design, trials))
    of_planner = planner_findings(summary, scenario, forecast_lacks(design.arms[FEEDBACK]))
    if design.own:
        summary["planner_findings"] = said + of_planner
        said = own_findings(summary, scenario) + information_finding(summary, scenario)
    else:
        said += of_planner + information_finding(summary, scenario)
    result = make_result("robustness", scenario, said, summary, tables, notes=notes)
    return result, _main(design, trials)


def _main(design: Design, trials: Trials) -> Main:
    for policy in (FEEDBACK, *design.own, *design.arms):
        if harms := _harms(design, trials, policy):
            worst = max(harms, key=lambda name: harms[name].mean())
            return Main(f"the harm of {worst} to '{policy}'", harms[worst])
    loss = design.scenario.loss
    return Main(f"{loss} under '{FEEDBACK}'", trials[UNSTRESSED].runs[FEEDBACK][loss])


def _check_options(capacity: float | None, max_draws: int) -> None:
    if capacity is not None and not 0 < capacity < 1:
        raise InputError(f"capacity is {capacity:g}; it is an infected share between 0 and 1")
    if max_draws < 2:
        raise InputError(f"max_draws is {max_draws}; it must be at least 2")


def _name_of(draws: Draws) -> str | None:
    if draws is None:
        return None
    return "a table" if isinstance(draws, pd.DataFrame) else Path(draws).name


def _harm(design: Design, trials: Trials, stress: str, policy: str) -> Sample:
    loss, unstressed = design.scenario.loss, trials[design.baselines[stress]].runs
    return trials[stress].runs[policy][loss] - unstressed.get(policy, unstressed[FEEDBACK])[loss]


def _regret(trial: Trial, policy: str, loss: str) -> Sample:
    return trial.runs[policy][loss] - trial.runs[trial.best][loss]


def _unaffected(design: Design, trials: Trials, stress: str, policy: str) -> bool:
    """Whether a stress left every run of a policy as it was."""
    baseline = design.baselines[stress]
    before = trials[baseline].runs.get(policy)
    if stress == baseline or before is None:
        return False
    return trials[stress].runs[policy].table.equals(before.table)


def _harms(design: Design, trials: Trials, policy: str) -> dict[str, Sample]:
    """By stress. One that changes nothing for this policy is no rival to the others."""
    return {
        name: _harm(design, trials, name, policy)
        for name, baseline in design.baselines.items()
        if name != baseline and not _unaffected(design, trials, name, policy)
    }


def _verdict(design: Design, trials: Trials, policy: str) -> Verdict:
    loss, unstressed = design.scenario.loss, trials[UNSTRESSED].runs
    on_reports = ESTIMATED in design.arms and reports_read(design.arms[policy])
    rival = ESTIMATED if on_reports else FEEDBACK
    excess = {n: each.runs[policy][loss] - each.runs["none"][loss] for n, each in trials.items()}
    worst_first = sorted(excess, key=lambda name: -excess[name].mean())
    signs = {name: clear_sign(estimate(excess[name], len(excess))) for name in worst_first}
    return {
        "policy": policy,
        "rival": rival,
        "against_rival": estimate(unstressed[policy][loss] - unstressed[rival][loss]),
        "most_harmful": clear_leaders(_harms(design, trials, policy)),
        "better_than_none": [name for name in trials if signs[name] < 0],
        "worse_than_none": [name for name in worst_first if signs[name] > 0],
    }


def _summarise(
    design: Design,
    course: Course,
    options: Options,
    trials: Trials,
    forecast: dict[str, float],
    information: Information | None,
) -> Summary:
    scenario, loss = design.scenario, design.scenario.loss
    unstressed = trials[UNSTRESSED].runs
    stressed = [name for name, baseline in design.baselines.items() if name != baseline]
    harms = {name: _harm(design, trials, name, FEEDBACK) for name in stressed}
    regrets = {
        name: _regret(trial, FEEDBACK, loss)
        for name, trial in trials.items()
        if not _unaffected(design, trials, name, FEEDBACK)
    }
    return {
        "agents": scenario.population.agents,
        "replicates": scenario.simulation.replicates,
        "course": course,
        "options": options,
        "capacity": {
            "infected_pct": 100 * design.risks.capacity,
            "source": design.capacity_source,
            "of_load": design.risks.of_load,
        },
        "threshold_rule": {
            name: getattr(design.arms["threshold"].policy, name) for name in ("level", "on", "off")
        },
        "mean_field_optimum": forecast[loss],
        "gap_to_optimum": given_major(unstressed[FEEDBACK], loss, forecast[loss]),
        "variance_saved_pct": {
            policy: risks.variance_saved(unstressed[FEEDBACK][loss], own[loss])
            for policy, own in unstressed.items()
            if policy != FEEDBACK
        },
        "ranking": sorted(harms, key=lambda name: harms[name].mean(), reverse=True),
        "most_harmful": clear_leaders(_harms(design, trials, FEEDBACK)),
        "highest_regret": clear_leaders(regrets),
        "tail_replicates": risks.TAIL_REPLICATES,
        "stresses": {each.stress.name: _under(design, trials, each) for each in design.stresses},
        "own_policies": [_verdict(design, trials, policy) for policy in design.own],
        "planner_findings": [],
        "assumed_reports": design.assumed_reports,
        "information": information,
        "prices": prices_of(scenario),
    }


def _under(design: Design, trials: Trials, stressed: Stressed) -> UnderStress:
    stress, loss = stressed.stress, design.scenario.loss
    runs, lowest, best = trials[stress.name]
    return {
        "description": stress.description,
        "baseline": design.baselines[stress.name],
        "replicates": len(runs[FEEDBACK]),
        "units": runs[FEEDBACK][loss].independent().size,
        "values": stress.worlds[0] if len(stress.worlds) == 1 else None,
        "lowest": lowest,
        "best_tried": best,
        "unaffected": [p for p in runs if _unaffected(design, trials, stress.name, p)],
        "policies": {policy: _measures(design, trials, stress.name, policy) for policy in runs},
        "extinction": [
            {"policy": policy, **found}
            for policy, own in runs.items()
            if (found := extinction_of(own, (loss, *TAKEN_OFF)))
        ],
        "trade_offs": trade_offs(runs, "none", [each.costs for each in stressed.scenarios]),
    }


def _measures(design: Design, trials: Trials, stress: str, policy: str) -> dict[str, Estimate]:
    """Differences pair the runs by replicate number."""
    loss, runs = design.scenario.loss, trials[stress].runs
    own, informed = runs[policy], runs.get(INFORMED, runs[FEEDBACK])
    days_over = own["days_over_capacity"]
    if own.table["peak_infected_pct"].any():
        # A run that passed capacity would stay there for about as long as an infection lasts.
        days_over = days_over.allowing("over capacity", own.epidemic.infectious_days)
    return {
        "loss": estimate(own[loss]),
        "harm": estimate(_harm(design, trials, stress, policy)),
        "regret_to_best": estimate(_regret(trials[stress], policy, loss)),
        "regret": estimate(own[loss] - informed[loss]),
        "against_feedback": estimate(own[loss] - runs[FEEDBACK][loss]),
        "against_none": estimate(own[loss] - runs["none"][loss]),
        "worst_5_pct_loss": risks.shortfall_estimate(own[loss]),
        "deaths_pct": estimate(own["deaths_pct"]),
        "second_wave_pct": chance_pct(own["second_wave"]),
        "over_capacity_pct": chance_pct(days_over.exceeds(0)),
        "days_over_capacity": estimate(days_over),
        **account_estimates(own),
    }


def _tabulate(design: Design, summary: Summary, trials: Trials) -> dict[str, pd.DataFrame]:
    compared = summary["stresses"]
    metrics = {(n, p): own.table for n, trial in trials.items() for p, own in trial.runs.items()}
    tables = {
        "outcomes": pd.DataFrame(
            {"stress": name, "policy": policy, "measure": measure, **columns(value)}
            for name, entry in compared.items()
            for policy, measures in entry["policies"].items()
            for measure, value in measures.items()
        ),
        "replicates": pd.concat(metrics, names=["stress", "policy"]).reset_index(),
    }
    tables |= trade_off_tables(
        ({"stress": n}, entry["trade_offs"]) for n, entry in compared.items()
    )
    tables |= extinction_table(
        ({"stress": name, "policy": found["policy"]}, found)
        for name, entry in compared.items()
        for found in entry["extinction"]
    )
    for stress in (each.stress for each in design.stresses):
        if len(stress.worlds) > 1:
            tables["draws"] = pd.DataFrame(stress.worlds).rename_axis("replicate").reset_index()
    return tables


def _contests(design: Design, trials: Trials) -> list[Contest]:
    return [
        Contest(
            replace(design.arms[policy], scenario=design.arms[FEEDBACK].scenario),
            trials[each.stress.name].runs[policy],
            trials[each.stress.name].runs["none"],
            f"With {each.stress.description}",
            None if each.stress.name == UNSTRESSED else each.scenarios[0],
        )
        for each in design.stresses
        if not each.stress.worsens_reports
        for policy in (FEEDBACK, OPEN_LOOP)
    ]


def _account_notes(design: Design, trials: Trials) -> list[str]:
    measured = [
        Measured.of(each.scenarios[0], own)
        for each in design.stresses
        for own in trials[each.stress.name].runs.values()
    ]
    return account_notes(measured) + unfinished_notes(measured)


def _cap_notes(design: Design, trials: Trials) -> list[str]:
    unfit = [f"'{name}'" for name in breaking_caps(design.scenario, trials[UNSTRESSED].runs)]
    if not unfit:
        return []
    return [
        f"With no stress, {listed(unfit)} would pass a cap by more than the feedback policy does. "
        "The loss does not charge for that, so such a policy never counts as the best."
    ]


def _cautions(summary: Summary) -> list[str]:
    notes = []
    compared, count = summary["stresses"], summary["replicates"]
    if DAILY in compared:
        notes.append(
            "Some stresses move this weekly model to daily time. Their harm is measured against "
            "unstressed runs in daily time."
        )
    if (fewest := min(entry["replicates"] for entry in compared.values())) < count:
        notes.append(f"The draws have {fewest} runs, one for each; --max-draws allows more.")
    if (rows := min(entry["units"] for entry in compared.values())) < fewest:
        notes.append(
            f"The table of draws has {rows} rows, and its intervals rest on those, however many "
            "runs repeat them. For narrower ones, add rows."
        )
    if rows < risks.TAIL_REPLICATES:
        short = ["simulation.replicates"] * (count < risks.TAIL_REPLICATES)
        short += ["the number of draws (and --max-draws)"] * any(
            entry["values"] is None for entry in compared.values()
        )
        notes.append(
            f"The worst 5% has no figure where there are under {risks.TAIL_REPLICATES} independent "
            f"runs; raise {' and '.join(short)}."
        )
    fates = (found for entry in compared.values() for found in entry["extinction"])
    return notes + extinction_notes(fates)
