"""A finished tuning, as a summary and as tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from experiments.analysis.account import prices_of
from experiments.analysis.course import course_summary
from experiments.analysis.extinction import extinction_of, extinction_table
from experiments.analysis.intervals import columns, estimate
from experiments.analysis.tradeoffs import TradeOffs, trade_offs
from experiments.analysis.wording import TEST, TRAINING, VALIDATION
from experiments.execution.runs import Runs
from experiments.studies.tune.candidates import NO_POLICY, Candidate, Found, Stage
from experiments.studies.tune.choice import Choice
from experiments.studies.tune.goal import Goal
from experiments.studies.tune.summary import Comparison, Nearest, Options, Summary


@dataclass(frozen=True)
class Tuning:
    goal: Goal
    stages: dict[str, Stage]
    reference: Candidate
    rules: list[Candidate]
    """What was tried besides the search: no policy, simple rules and the scenario's own."""
    found: Found
    choice: Choice

    @property
    def accepted(self) -> bool:
        return self.choice.kept != self.reference

    def pair(self, stage: str) -> dict[str, Runs]:
        """The reference's runs, and those of what it is compared with in that stage."""
        runs, choice = self.stages[stage].runs, self.choice
        tuned = choice.kept if self.accepted or stage == TEST else choice.challenger
        return {"optimal": runs[self.reference], "tuned": runs[tuned]}


def summarise(
    tuning: Tuning, options: Options, policy: str, rivals: Mapping[str, Candidate]
) -> Summary:
    goal, kept, training = tuning.goal, tuning.choice.kept, tuning.stages[TRAINING]
    reference, tuned = tuning.pair(TEST).values()
    unmitigated, best = tuning.stages[TEST].runs[NO_POLICY], tuning.choice.challenger
    scenario, tested = training.scenario.with_values(kept.values), tuning.stages[TEST].runs
    return {
        "agents": scenario.population.agents,
        "course": course_summary(scenario.world()),
        "options": options,
        "replicates": {
            name: {"first": s.replicates.start, "count": len(s.replicates), "runs": s.total_runs}
            for name, s in tuning.stages.items()
        },
        "reference": policy,
        "rivals": [
            {
                "name": name,
                "loss": goal.estimate(tested[rival]),
                "tuned_gain": goal.gain(tested[rival], tuned),
            }
            for name, rival in rivals.items()
        ],
        "accepted": tuning.accepted,
        "kept": kept.name,
        "policy": kept.spec.model_dump(mode="json", exclude_defaults=True),
        "values": dict(kept.values),
        "feasible": tuning.choice.nearest is None,
        "nearest": _nearest(tuning),
        "budget": [
            {
                "metric": name,
                "most": most,
                "optimal": estimate(reference[name]),
                "tuned": estimate(tuned[name]),
            }
            for name, most in goal.budget.items()
        ],
        TRAINING: {
            "candidates": len(tuning.found.tried),
            "factors": {} if best.values else dict(dict(tuning.found.tried)[best]),
            "values": dict(best.values),
            "optimal": goal.value(training.runs[tuning.reference]),
            "tuned": goal.value(training.runs[best]),
        },
        VALIDATION: _compare(tuning, VALIDATION),
        TEST: _compare(tuning, TEST),
        "no_policy": {
            "loss": goal.estimate(unmitigated),
            "optimal_gain": goal.gain(unmitigated, reference),
            "tuned_gain": goal.gain(unmitigated, tuned),
        },
        "metrics": {metric: estimate(tuned[metric]) for metric in tuned},
        "changes": {metric: estimate(tuned[metric] - reference[metric]) for metric in tuned},
        "extinction": extinction_of(tuned),
        "trade_offs": _trade_offs(tuning),
        "prices": prices_of(scenario),
    }


def _trade_offs(tuning: Tuning) -> TradeOffs:
    """On the test runs, against no policy. Each distinct policy appears once."""
    test = tuning.stages[TEST]
    names = {each: each.name for each in test.runs}
    names |= {tuning.choice.kept: "tuned"} | {NO_POLICY: NO_POLICY.name}
    names[tuning.reference] = tuning.reference.name
    runs = {names[each]: test.runs[each] for each in (NO_POLICY, *test.runs)}
    return trade_offs(runs, names[NO_POLICY], [test.scenario.costs])


def _compare(tuning: Tuning, stage: str) -> Comparison:
    goal, (reference, tuned) = tuning.goal, tuning.pair(stage).values()
    return {
        "optimal": goal.estimate(reference),
        "tuned": goal.estimate(tuned),
        "gain": goal.gain(reference, tuned),
    }


def _nearest(tuning: Tuning) -> Nearest | None:
    if (nearest := tuning.choice.nearest) is None:
        return None
    runs = tuning.stages[VALIDATION].runs[nearest]
    return {
        "name": nearest.name,
        "values": dict(nearest.values),
        "uses": {name: estimate(runs[name]) for name in tuning.goal.budget},
    }


def tabulate(tuning: Tuning) -> dict[str, pd.DataFrame]:
    goal, trained = tuning.goal, tuning.stages[TRAINING].runs
    pairs = {
        stage: pd.concat(
            {name: runs.table for name, runs in tuning.pair(stage).items()}, names=["policy"]
        )
        for stage in (VALIDATION, TEST)
    }
    tested = {"none": tuning.stages[TEST].runs[NO_POLICY]} | tuning.pair(TEST)
    return {
        "search": pd.DataFrame(
            {"candidate": place, **moved, **_scores(goal, trained.get(candidate))}
            for place, (candidate, moved) in enumerate(tuning.found.tried, 1)
        ),
        "baselines": pd.DataFrame(
            {"name": rule.name, **_scores(goal, trained[rule])}
            for rule in dict.fromkeys([tuning.reference, *tuning.rules])
        ),
        "finalists": pd.DataFrame(
            {"name": each.name, **each.values, **columns(goal.estimate(runs)), **_uses(goal, runs)}
            for each, runs in tuning.stages[VALIDATION].runs.items()
        ),
        "metrics": pd.DataFrame(
            {"policy": policy, "metric": metric, **columns(estimate(runs[metric]))}
            for policy, runs in tested.items()
            for metric in runs
        ),
        "replicates": pd.concat(pairs, names=["stage"]).reset_index(),
    } | extinction_table(({"policy": name}, extinction_of(runs)) for name, runs in tested.items())


def _scores(goal: Goal, runs: Runs | None) -> dict[str, float]:
    if runs is None:
        return {"meets_budget": False} if goal.budget else {}
    return {"objective": goal.value(runs), **_uses(goal, runs)}


def _uses(goal: Goal, runs: Runs) -> dict[str, float]:
    uses = {name: float(runs.table[name].mean()) for name in goal.budget}
    return uses | {"meets_budget": goal.allows(runs)} if uses else {}
