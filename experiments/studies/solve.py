"""The planner alone."""

from typing import TypedDict

import pandas as pd

from experiments.analysis.account import ACCOUNT, Measured, Prices, account_notes, prices_of
from experiments.analysis.cautions import solver_notes
from experiments.analysis.formatting import listed, number
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.series import mean_field_table, policy_map
from experiments.execution.arms import make_arm
from experiments.execution.uses import Trial, trials_of
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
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


def solve(scenario: Source) -> Result:
    """Solve the scenario's model for an infinite population, and compare with no policy.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.

    Returns
    -------
    Result
        `summary["metrics"]` scores the solved policy. The tables are `mean_field`, `path`,
        `policy_map` and `account`. For the policy itself, call `epiplan.planner.solve`.

    Examples
    --------
    >>> result = epiplan.solve("lockdown")
    >>> round(result.summary["metrics"]["welfare_loss_pct"], 1)
    1.5
    """
    scenario = load_scenario(scenario)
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
    tables = {
        "mean_field": pd.concat(
            [mean_field_table(none, unmitigated), mean_field_table(best, solution.path)]
        ),
        "path": pd.DataFrame(solution.path),
        "policy_map": policy_map(best, solution.path, theirs["peak_infected_pct"] / 100),
        "account": pd.DataFrame(
            {"policy": arm.name, "metric": name, "mean_field": metrics[name]}
            for arm, metrics in ((none, theirs), (best, solved))
            for name in ACCOUNT
        ),
    }
    notes = solver_notes([best]) + _idle_notes(scenario)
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
    findings = [
        f"The solved policy has a {scenario.loss_name} of {number(ours[scenario.loss])} "
        f"({scenario.loss_unit}), against {number(theirs[scenario.loss])} with no policy."
    ]
    if scenario.loss != model.loss:
        findings[0] += (
            " The planner still minimises the paper's welfare loss, which is "
            f"{number(ours[model.loss])} against {number(theirs[model.loss])}; `tune` lowers the "
            "cost."
        )
    if summary["ignored"]:
        findings.append(
            f"These figures are for the paper's world: the planner ignored "
            f"{listed(summary['ignored'])}. `run` gives the figures for the scenario's own world, "
            "which may be far worse."
        )
    return [
        *findings,
        f"The policy ends with {number(ours['deaths_pct'], 3)}% of people dead, against "
        f"{number(theirs['deaths_pct'], 3)}%, and infections peak at "
        f"{number(ours['peak_infected_pct'], 3)}%, against "
        f"{number(theirs['peak_infected_pct'], 3)}%.",
        f"The solver puts its own error in the welfare loss at "
        f"{number(summary['numerical_error'], 2)}.",
    ]
