"""The simple rules that a tuned policy must match."""

import itertools

from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import users_policies
from experiments.studies.tune.candidates import NO_POLICY, Candidate, Stage
from experiments.studies.tune.ranges import standing_alone

CONSTANT_DEPTHS = (0.1, 0.25, 0.5, 1.0)
THRESHOLD_DEPTHS = (0.5, 1.0)
"""As shares of the deepest lockdown that the model allows."""
THRESHOLD_STARTS = (0.1, 0.25, 0.5)
"""As shares of the agents' unmitigated peak. Each rule is lifted at half its starting level."""


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def simple_rules(training: Stage) -> list[Candidate]:
    """Constant lockdowns and threshold rules."""
    training.run([NO_POLICY])
    peak = training.runs[NO_POLICY]["peak_infected_pct"].mean() / 100
    scenario = training.scenario
    deepest = scenario.problem.max_lockdown(scenario.parameters())

    def level(depth: float) -> float:
        return min(_rounded(depth * deepest), deepest)

    rules = [
        Candidate(f"constant {level(depth):g}", PolicySpec(kind="constant", level=level(depth)))
        for depth in CONSTANT_DEPTHS
    ]
    for depth, start in itertools.product(THRESHOLD_DEPTHS, THRESHOLD_STARTS):
        on = _rounded(start * peak)
        spec = PolicySpec(kind="threshold", level=level(depth), on=on, off=on / 2)
        rules.append(Candidate(f"threshold {level(depth):g} from {100 * on:.3g}%", spec))
    return list(dict.fromkeys(rules))


def own_policies(scenario: Scenario) -> dict[str, Candidate]:
    """One with its own `params` lives in another world, or is scored otherwise, so is left out."""
    known = scenario.known_policies()
    return {
        name: Candidate(f"policy.{name}", standing_alone(name, known[name]))
        for name in (*scenario.policy_specs(), *users_policies(scenario))
        if not known[name].params
    }
