"""The planner alone."""

from typing import NotRequired, TypedDict

import pandas as pd

from experiments.analysis.account import ACCOUNT, Measured, Prices, account_notes, prices_of
from experiments.analysis.cautions import solver_notes
from experiments.analysis.formatting import listed, number
from experiments.analysis.notes.caps import Cap, broken, on_mean_field
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.series import mean_field_table, policy_map
from experiments.execution.arms import make_arm
from experiments.execution.runner import Runner, runner_for
from experiments.execution.uses import Trial, trials_of
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.by_group import group_tables, system_in
from experiments.studies.frontier import Point, check_frontier, frontier_of
from planner.costs import loss_in_words
from planner.settings import InputError

FEW_AGENTS = 2000


class Summary(TypedDict):
    metrics: dict[str, float | None]
    no_policy: dict[str, float]
    """Over the same days."""
    numerical_error: float
    ignored: list[str]
    """What the scenario's agents have that the planner knows nothing of."""
    prices: Prices
    caps: NotRequired[dict[str, dict[str, Cap]]]
    """By policy, and by the metric that is capped."""
    frontier: NotRequired[list[Point]]


def solve(
    scenario: Source,
    *,
    frontier: bool | None = None,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Solve the scenario's model for an infinite population, and compare with no policy.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    frontier : bool, optional
        Whether to solve for deaths against economic loss under uniform and targeted lockdowns,
        which takes about ten solves. By default, for a declared model of 2 to 5 groups.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the frontier is solved. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["metrics"]` scores the solved policy. The tables are `mean_field`, `path`,
        `policy_map` and `account`. A declared model has `by_group`, `orders_by_group` and
        `frontier` in place of the map. For the policy itself, call `epiplan.planner.solve`.

    Examples
    --------
    >>> result = epiplan.solve("lockdown")
    >>> round(result.summary["metrics"]["welfare_loss_pct"], 1)
    1.5
    """
    scenario, runner = load_scenario(scenario), runner_for(runner, workers)
    check_frontier(scenario, frontier)
    none, best = (make_arm(name, BUILT_IN[name], scenario) for name in ("none", "optimal"))
    solution = best.solution
    assert solution is not None
    days = solution.path["day"][-1]
    unmitigated = scenario.problem.mean_field(scenario.parameters(), none.policy, days=days)
    solved, theirs = scenario.score(solution.path), scenario.score(unmitigated)
    summary: Summary = {
        "metrics": solution.metrics | {name: solved[name] for name in ACCOUNT},
        "no_policy": theirs,
        "numerical_error": solution.numerical_error,
        "ignored": _ignored(scenario),
        "prices": prices_of(scenario),
    }
    caps = {arm.name: on_mean_field(scenario, x) for arm, x in ((none, theirs), (best, solved))}
    if any(caps.values()):
        summary["caps"] = caps
    if (curves := frontier_of(scenario, frontier, runner)).points:
        summary["frontier"] = curves.points
    shown = group_tables([none, best], {none.name: unmitigated, best.name: solution.path}, {})
    if not system_in(best):
        shown["policy_map"] = policy_map(best, solution.path, theirs["peak_infected_pct"] / 100)
    tables = {
        "mean_field": pd.concat(
            [mean_field_table(none, unmitigated), mean_field_table(best, solution.path)]
        ),
        "path": pd.DataFrame(solution.path),
        **shown,
        **curves.tables,
        "account": pd.DataFrame(
            {"policy": arm.name, "metric": name, "mean_field": metrics[name]}
            for arm, metrics in ((none, theirs), (best, solved))
            for name in ACCOUNT
        ),
    }
    notes = solver_notes([best]) + curves.notes + _idle_notes(scenario)
    notes += account_notes([Measured(scenario, solved), Measured(scenario, theirs)])
    return make_result(
        "solve", scenario, _findings(scenario, summary), summary, tables, notes=notes
    )


def _with_few_people(scenario: Scenario) -> Scenario:
    """They have the same features as many, and are quicker to build."""
    return scenario.with_values({"population.agents": min(scenario.population.agents, FEW_AGENTS)})


def _idle_notes(scenario: Scenario) -> list[str]:
    """Those that would be idle in `run` too. The findings name what only the planner ignores."""
    few = _with_few_people(scenario)
    tried = [Trial(few, "optimal", BUILT_IN["optimal"]), *trials_of([few])]
    try:
        return idle_notes("solve", [scenario], tried)
    except InputError:
        return []


def _ignored(scenario: Scenario) -> list[str]:
    try:
        return _with_few_people(scenario).world().departures
    except InputError:
        # The planner needs no agents, so their faults are for `run` to report.
        return ["the scenario's settings for its agents"]


def _findings(scenario: Scenario, summary: Summary) -> list[str]:
    ours, theirs, model = summary["metrics"], summary["no_policy"], scenario.problem
    loss = loss_in_words(model.loss)
    whose = "the model's" if model.system(scenario.parameters()) else "the paper's"
    findings = [
        f"The solved policy has a {scenario.loss_name} of {number(ours[scenario.loss])} "
        f"({scenario.loss_unit}), against {number(theirs[scenario.loss])} with no policy."
    ]
    if words := broken(summary.get("caps", {}).get("none", {})):
        findings[0] += f" Doing nothing breaks {words}."
    if scenario.loss != model.loss:
        findings[0] += (
            f" The planner still minimises {whose} {loss}, which is "
            f"{number(ours[model.loss])} against {number(theirs[model.loss])}; `tune` lowers the "
            "cost."
        )
    if summary["ignored"]:
        findings.append(
            f"These figures are for {whose} world: the planner ignored "
            f"{listed(summary['ignored'])}. `run` gives the figures for the scenario's own world, "
            "which may be far worse."
        )
    return [
        *findings,
        f"The policy ends with {number(ours['deaths_pct'], 3)}% of people dead, against "
        f"{number(theirs['deaths_pct'], 3)}%, and infections peak at "
        f"{number(ours['peak_infected_pct'], 3)}%, against "
        f"{number(theirs['peak_infected_pct'], 3)}%.",
        f"The solver puts its own error in the {loss} at {number(summary['numerical_error'], 2)}.",
    ]
