"""The planner alone."""

import pandas as pd

from experiments.analysis.formatting import number
from experiments.analysis.series import mean_field_table, policy_map
from experiments.execution.arms import make_arm
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.policies import BUILT_IN


def solve(scenario: Source) -> Result:
    """Solve the scenario's model for an infinite population, and compare with no policy.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.

    Returns
    -------
    Result
        `summary["metrics"]` scores the solved policy. The tables are `mean_field`, `path` and
        `policy_map`. For the policy itself, call `epiplan.planner.solve`.

    Examples
    --------
    >>> result = epiplan.solve("lockdown")
    >>> round(result.summary["metrics"]["welfare_loss_pct"], 1)
    1.5
    """
    scenario = load_scenario(scenario)
    model, params = scenario.problem, scenario.parameters()
    none, best = (make_arm(name, BUILT_IN[name], scenario) for name in ("none", "optimal"))
    solution = best.solution
    assert solution is not None
    unmitigated = model.mean_field(params, none.policy, days=solution.path["day"][-1])
    ours, theirs = solution.metrics, model.score(params, unmitigated)
    findings = [
        f"The solved policy has a welfare loss of {number(ours[model.loss])} ({model.loss_unit}), "
        f"against {number(theirs[model.loss])} with no policy.",
        f"It ends with {number(ours['deaths_pct'], 3)}% of people dead, against "
        f"{number(theirs['deaths_pct'], 3)}%, and infections peak at "
        f"{number(ours['peak_infected_pct'], 3)}%, against "
        f"{number(theirs['peak_infected_pct'], 3)}%.",
        f"The solver puts its own error in the loss at {number(solution.numerical_error, 2)}.",
    ]
    tables = {
        "mean_field": pd.concat(
            [mean_field_table(none, unmitigated), mean_field_table(best, solution.path)]
        ),
        "path": pd.DataFrame(solution.path),
        "policy_map": policy_map(best, solution.path, theirs["peak_infected_pct"] / 100),
    }
    summary = {"metrics": ours, "numerical_error": solution.numerical_error}
    return make_result("solve", scenario, findings, summary, tables)
