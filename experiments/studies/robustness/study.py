"""The planner's two policies, a threshold rule and no policy, when the world is not as planned."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from experiments.analysis import risks
from experiments.analysis.account import (
    Measured,
    account_estimates,
    account_notes,
    mean_field_metrics,
    prices_of,
)
from experiments.analysis.cautions import cautions, rare_deaths, solver_notes
from experiments.analysis.course import Course, course_notes, course_summary, mean_field_lacks
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.intervals import Estimate, chance_pct, columns, estimate
from experiments.analysis.settings import overridden_transmission
from experiments.analysis.tradeoffs import trade_off_tables, trade_offs
from experiments.analysis.wording import FEEDBACK, INFORMED, OPEN_LOOP, UNSTRESSED
from experiments.analysis.worse import Contest, worse_than_nothing
from experiments.execution.arms import Arm, make_arm, planner_arm
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.draws import drawn_stress, read_draws
from experiments.studies.robustness.findings import findings
from experiments.studies.robustness.stresses import (
    DAILY,
    Stress,
    Stressed,
    grid_stresses,
    named_stresses,
    put_under,
    usual_stresses,
)
from experiments.studies.robustness.summary import Options, Summary, UnderStress
from experiments.studies.robustness.threshold import best_threshold
from planner.settings import InputError

CAPACITY_OVER_PLAN = 1.25
"""Where the model has no limit of its own, it is this multiple of the planner's peak."""

Draws: TypeAlias = str | Path | pd.DataFrame | None
Runs = dict[str, dict[str, pd.DataFrame]]
"""The metrics of each replicate, by stress and then by policy."""


@dataclass(frozen=True)
class Design:
    """All that is settled before any run."""

    scenario: Scenario
    """Unstressed, and without its policies."""
    stresses: list[Stressed]
    baselines: dict[str, str]
    arms: dict[str, Arm]
    capacity: float
    capacity_source: str


def robustness(
    scenario: Source,
    *,
    stresses: Mapping[str, Sequence[float]] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    draw: Mapping[str, str] | None = None,
    draws: str | Path | pd.DataFrame | None = None,
    max_draws: int = 40,
    capacity: float | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try the policies under each stress, and rank the stresses by harm.

    The feedback policy, the open-loop plan, a threshold rule, no policy and any that the scenario
    defines all have common random numbers. The planner is not told of a stress.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    stresses : dict of str to list, optional
        Stresses and their sizes, as in `{"late": [7, 14], "town": []}`, where an empty list means
        the usual sizes. The stresses are `small`, `late`, `survey`, `transmission`, `compliance`,
        `imports`, `superspreading` and `town`. By default, all that suit the scenario are used.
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
        The infected share that hospitals can bear. By default it is the model's own, or else 1.25
        times the planner's peak.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["ranking"]` orders the stresses by their harm to the feedback policy. The tables
        are `outcomes`, `replicates`, `trade_offs` and `value_of_life`, and `draws` if values were
        drawn.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> scenario = epiplan.load_scenario("testing", small | {"params.horizon_weeks": 15})
    >>> epiplan.robustness(scenario, stresses={"late": [14]}).summary["ranking"]
    ['late=14']
    """
    scenario = load_scenario(scenario)
    world = scenario.world()  # Refuse an impossible population before solving anything.
    _check_options(capacity, max_draws)
    options: Options = {
        "stresses": stresses and dict(stresses),
        "vary": dict(vary or {}),
        "draw": dict(draw or {}),
        "draws": _name_of(draws),
        "max_draws": max_draws,
        "capacity": capacity,
    }
    notes = course_notes(world)
    design = _design(scenario, options, draws, notes)
    runs = _simulate(design, runner)
    forecast = mean_field_metrics(design.arms[FEEDBACK])
    summary = _summarise(design, course_summary(world), options, runs, forecast)
    tables = _tabulate(design, summary, runs)
    notes += cautions(scenario) + rare_deaths(forecast["deaths_pct"], scenario) + _cautions(summary)
    notes += _account_notes(design, runs) + solver_notes(design.arms.values())
    said = worse_than_nothing(_contests(design, runs))
    said += findings(summary, scenario, mean_field_lacks(world))
    return make_result("robustness", scenario, said, summary, tables, notes=notes)


def _check_options(capacity: float | None, max_draws: int) -> None:
    if capacity is not None and not 0 < capacity < 1:
        raise InputError(f"capacity is {capacity:g}; it is an infected share between 0 and 1")
    if max_draws < 2:
        raise InputError(f"max_draws is {max_draws}; it must be at least 2")


def _name_of(draws: Draws) -> str | None:
    if draws is None:
        return None
    return "a table" if isinstance(draws, pd.DataFrame) else Path(draws).name


def _design(scenario: Scenario, options: Options, draws: Draws, notes: list[str]) -> Design:
    """Check every stress, and only then solve the policies."""
    plain = scenario.with_values({"policies": None, "policy": None})
    stressed, baselines = _with_baselines(plain, _stresses(plain, options, draws, notes))
    arms = _arms(scenario, notes)
    return Design(plain, stressed, baselines, arms, *_capacity(arms[FEEDBACK], options["capacity"]))


def _stresses(
    scenario: Scenario, options: Options, draws: Draws, notes: list[str]
) -> list[Stressed]:
    """The user's own doubts about the parameters replace the usual stress on transmission."""
    own = grid_stresses(options["vary"])
    if options["draw"] or draws is not None:
        table = read_draws(draws, notes) if isinstance(draws, str | Path) else draws
        count, seed = scenario.simulation.replicates, scenario.simulation.seed
        own.append(drawn_stress(options["draw"], table, count, options["max_draws"], seed))
    varied = {key for stress in own for key in stress.worlds[0]}
    notes += overridden_transmission(scenario, varied)
    if options["stresses"] is None:
        built_in = usual_stresses(scenario, ["transmission"] if own else [], notes)
    else:
        built_in = named_stresses(scenario, options["stresses"])
    return built_in + [put_under(scenario, stress) for stress in own]


def _with_baselines(
    scenario: Scenario, stresses: list[Stressed]
) -> tuple[list[Stressed], dict[str, str]]:
    """The unstressed worlds and then the stresses, and for each the name of its baseline.

    Some stresses move a weekly model to daily time. That changes the loss too, and is no harm.
    """
    unstressed = put_under(scenario, Stress(UNSTRESSED, "no stress", ({},)))
    listed, baselines = [unstressed], {UNSTRESSED: UNSTRESSED}
    for stressed in stresses:
        if (name := stressed.stress.name) in baselines:
            raise InputError(f"the stress {name!r} is given twice")
        baselines[name] = DAILY if stressed.daily and not unstressed.daily else UNSTRESSED
    if DAILY in baselines.values():
        daily = Stress(DAILY, "no stress, in daily time", ({"simulation.continuous_time": True},))
        listed.append(put_under(scenario, daily))
        baselines[DAILY] = DAILY
    return listed + stresses, baselines


def _arms(scenario: Scenario, notes: list[str]) -> dict[str, Arm]:
    """The four policies, and any that the scenario defines for the same world."""
    feedback = planner_arm(FEEDBACK, scenario)
    arms = [
        feedback,
        make_arm(OPEN_LOOP, BUILT_IN["planned"], scenario),
        Arm("threshold", feedback.scenario, best_threshold(feedback)),
        make_arm("none", BUILT_IN["none"], scenario),
    ]
    taken = {INFORMED, *(arm.name for arm in arms)}
    for name, spec in scenario.policy_specs().items():
        if spec.params:
            notes.append(f"The policy {name!r} is left out, as it changes the world's parameters.")
        elif spec != BUILT_IN.get(name):
            while name in taken:
                name = f"own {name}"
            taken.add(name)
            arms.append(make_arm(name, spec, scenario))
    return {arm.name: arm for arm in arms}


def _capacity(feedback: Arm, given: float | None) -> tuple[float, str]:
    if given:
        return given, "as given"
    if own := feedback.scenario.problem.capacity(feedback.scenario.parameters()):
        return own, "the model's hospital capacity"
    peak = float(feedback.mean_field()["infected"].max())
    return CAPACITY_OVER_PLAN * peak, f"{CAPACITY_OVER_PLAN:g} times the planner's peak"


def _jobs(design: Design, stressed: Stressed) -> Iterator[Job]:
    """The informed planner runs only where it knows something more."""
    worlds, measure = stressed.scenarios, risks.Risks(design.capacity)
    days = design.arms[FEEDBACK].scenario.simulation.days or 0.0
    misled = any(world.parameters() != design.scenario.parameters() for world in worlds)
    solved: dict[str, Arm] = {}
    for k, world in enumerate(worlds):
        if (key := world.fingerprint()) not in solved:
            try:
                solved[key] = planner_arm(INFORMED, world, days)
            except InputError as error:
                raise InputError(f"under the stress {stressed.stress.name!r}, {error}") from None
        informed, replicates = solved[key], range(k, k + 1) if len(worlds) > 1 else None
        tried = [replace(arm, scenario=informed.scenario) for arm in design.arms.values()]
        yield from (Job(arm, replicates, measure) for arm in tried + [informed] * misled)


def _simulate(design: Design, runner: Runner | None) -> Runs:
    jobs = [(each.stress.name, job) for each in design.stresses for job in _jobs(design, each)]
    outcomes = simulate([job for _, job in jobs], runner)
    parts: dict[str, dict[str, list[pd.DataFrame]]] = {}
    for (name, job), outcome in zip(jobs, outcomes, strict=True):
        parts.setdefault(name, {}).setdefault(job.arm.name, []).append(outcome.metrics)
    return {
        name: {policy: pd.concat(pieces) for policy, pieces in by_policy.items()}
        for name, by_policy in parts.items()
    }


def _summarise(
    design: Design, course: Course, options: Options, runs: Runs, forecast: dict[str, float]
) -> Summary:
    scenario, baselines, loss = design.scenario, design.baselines, design.scenario.loss
    compared: dict[str, UnderStress] = {
        stress.name: {
            "description": stress.description,
            "baseline": baselines[stress.name],
            "replicates": len(runs[stress.name][FEEDBACK]),
            "values": stress.worlds[0] if len(stress.worlds) == 1 else None,
            "policies": _compare(runs[stress.name], runs[baselines[stress.name]], loss),
            "trade_offs": trade_offs(runs[stress.name], "none", [each.costs for each in worlds]),
        }
        for stress, worlds in ((each.stress, each.scenarios) for each in design.stresses)
    }
    unstressed = {policy: table[loss] for policy, table in runs[UNSTRESSED].items()}

    def harm(name: str) -> float:
        return float(runs[name][FEEDBACK][loss].sub(runs[baselines[name]][FEEDBACK][loss]).mean())

    return {
        "agents": scenario.population.agents,
        "replicates": scenario.simulation.replicates,
        "course": course,
        "options": options,
        "capacity": {"infected_pct": 100 * design.capacity, "source": design.capacity_source},
        "threshold_rule": vars(design.arms["threshold"].policy),
        "mean_field_optimum": forecast[loss],
        "gap_to_optimum": estimate(unstressed[FEEDBACK] - forecast[loss]),
        "variance_saved_pct": {
            policy: risks.paired_bootstrap(risks.variance_saved_pct, unstressed[FEEDBACK], losses)
            for policy, losses in unstressed.items()
            if policy != FEEDBACK
        },
        "ranking": sorted((n for n in compared if n != baselines[n]), key=harm, reverse=True),
        "stresses": compared,
        "prices": prices_of(scenario),
    }


def _compare(
    runs: dict[str, pd.DataFrame], unstressed: dict[str, pd.DataFrame], loss: str
) -> dict[str, dict[str, Estimate]]:
    """Differences pair the runs by replicate number."""
    informed = runs.get(INFORMED, runs[FEEDBACK])
    return {
        policy: {
            "loss": estimate(table[loss]),
            "harm": estimate(table[loss] - unstressed.get(policy, unstressed[FEEDBACK])[loss]),
            "regret": estimate(table[loss] - informed[loss]),
            "against_feedback": estimate(table[loss] - runs[FEEDBACK][loss]),
            "worst_5_pct_loss": risks.shortfall_estimate(table[loss]),
            "deaths_pct": estimate(table["deaths_pct"]),
            "second_wave_pct": chance_pct(table["second_wave"]),
            "over_capacity_pct": chance_pct(table["days_over_capacity"] > 0),
            "days_over_capacity": estimate(table["days_over_capacity"]),
            **account_estimates(table),
        }
        for policy, table in runs.items()
    }


def _tabulate(design: Design, summary: Summary, runs: Runs) -> dict[str, pd.DataFrame]:
    by_stress = {name: pd.concat(by_policy, names=["policy"]) for name, by_policy in runs.items()}
    tables = {
        "outcomes": pd.DataFrame(
            {"stress": name, "policy": policy, "measure": measure, **columns(value)}
            for name, entry in summary["stresses"].items()
            for policy, measures in entry["policies"].items()
            for measure, value in measures.items()
        ),
        "replicates": pd.concat(by_stress, names=["stress"]).reset_index(),
    }
    tables |= trade_off_tables(
        ({"stress": name}, entry["trade_offs"]) for name, entry in summary["stresses"].items()
    )
    for stress in (each.stress for each in design.stresses):
        if len(stress.worlds) > 1:
            tables["draws"] = pd.DataFrame(stress.worlds).rename_axis("replicate").reset_index()
    return tables


def _contests(design: Design, runs: Runs) -> list[Contest]:
    return [
        Contest(
            replace(design.arms[policy], scenario=design.arms[FEEDBACK].scenario),
            runs[each.stress.name][policy],
            runs[each.stress.name]["none"],
            f"With {each.stress.description}",
            None if each.stress.name == UNSTRESSED else each.scenarios[0],
        )
        for each in design.stresses
        for policy in (FEEDBACK, OPEN_LOOP)
    ]


def _account_notes(design: Design, runs: Runs) -> list[str]:
    measured = [
        Measured.of(each.scenarios[0], own)
        for each in design.stresses
        for own in runs[each.stress.name].values()
    ]
    return account_notes(measured) + unfinished_notes(measured)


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
    if fewest < risks.TAIL_REPLICATES:
        notes.append(
            f"The worst 5% of {fewest} runs is a rough figure; set simulation.replicates to "
            f"{risks.TAIL_REPLICATES} or more to rely on it."
        )
    return notes
