"""How often runs break a cap that the mean field keeps, and which policies break it even there."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import pandas as pd

from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import Estimate, chance_pct, columns, mean_of
from experiments.analysis.wording import CAPPED
from experiments.execution.runs import Runs
from experiments.scenario.schema import Scenario

SOLVER_SLACK = 1e-3
"""A plan may pass a cap by this share of it, since the optimiser takes steps of its own."""
ROUNDING = 1e-9
JUST_MET = 0.99


class Cap(TypedDict):
    """One policy under one cap, in the units of the capped metric."""

    cap: float
    mean_field: float
    mean_field_breaks: bool


class CapInRuns(Cap):
    broken_pct: Estimate
    """The share of runs above the cap."""
    median_excess: float | None
    largest_excess: float | None
    """Among those runs."""


def on_mean_field(scenario: Scenario, metrics: Mapping[str, float]) -> dict[str, Cap]:
    """By the metric that each of the scenario's caps limits."""
    return {
        metric: {
            "cap": cap,
            "mean_field": metrics[metric],
            "mean_field_breaks": metrics[metric] > cap * (1 + SOLVER_SLACK) + ROUNDING,
        }
        for metric, cap in scenario.problem.caps(scenario.parameters()).items()
    }


def in_runs(scenario: Scenario, forecast: Mapping[str, float], runs: Runs) -> dict[str, CapInRuns]:
    found: dict[str, CapInRuns] = {}
    for metric, each in on_mean_field(scenario, forecast).items():
        broken = runs[metric].exceeds(each["cap"] + ROUNDING)
        excess = runs.table[metric][broken.values > 0] - each["cap"]
        found[metric] = {
            **each,
            "broken_pct": chance_pct(broken),
            "median_excess": float(excess.median()) if len(excess) else None,
            "largest_excess": float(excess.max()) if len(excess) else None,
        }
    return found


def caps_table(caps: Mapping[str, Mapping[str, CapInRuns]]) -> dict[str, pd.DataFrame]:
    """From each policy's caps. There is no table without any."""
    rows = [
        {
            "policy": policy,
            "metric": metric,
            **{key: value for key, value in each.items() if key != "broken_pct"},
            "broken_pct": (share := columns(each["broken_pct"]))["mean"],
            "broken_low_pct": share["low"],
            "broken_high_pct": share["high"],
        }
        for policy, own in caps.items()
        for metric, each in own.items()
    ]
    return {"caps": pd.DataFrame(rows)} if rows else {}


def broken(caps: Mapping[str, Cap]) -> str:
    """In words, those that one policy breaks on the mean field. Empty if it keeps them all."""
    parts = [
        f"the cap on {CAPPED[metric]} ({number(each['mean_field'], 3)}% against "
        f"{number(each['cap'], 3)}%)"
        for metric, each in caps.items()
        if each["mean_field_breaks"]
    ]
    return listed(parts) if parts else ""


def unfair_lead(
    caps: Mapping[str, Mapping[str, Cap]], losses: Mapping[str, float], noun: str
) -> list[str]:
    """A finding, if the policy with the lowest loss gets it by breaking a cap."""
    best, *others = sorted(losses, key=losses.__getitem__)
    if not (others and (words := broken(caps[best]))):
        return []
    rest = "No policy here keeps within the caps."
    if within := [name for name in others if not broken(caps[name])]:
        rest = (
            f"Within the caps, '{within[0]}' has the lowest {noun}: {number(losses[within[0]], 3)}."
        )
    return [f"But '{best}' breaks {words}, even on the mean field. {rest}"]


def unfair_leads(leaders: Sequence[Mapping[str, Cap]]) -> list[str]:
    """The same, from the caps of the policy with the lowest loss at each point of a grid."""
    if not (count := sum(bool(broken(caps)) for caps in leaders)):
        return []
    return [
        f"But at {count:,} of {len(leaders):,} points the policy with the lowest mean breaks a "
        "cap, even on the mean field. The loss charges nothing for that."
    ]


def breach_notes(caps: Mapping[str, Mapping[str, Cap]]) -> list[str]:
    breaches = [f"'{name}' breaks {words}" for name, own in caps.items() if (words := broken(own))]
    if not breaches:
        return []
    return [
        f"On the mean field, {listed(breaches)}. The loss charges nothing for that, so a policy "
        "that breaks a cap can seem to beat one that keeps it."
    ]


def short_run_notes(scenario: Scenario) -> list[str]:
    model, params, days = scenario.problem, scenario.parameters(), scenario.simulation.days
    if not (model.caps(params) and days and days < model.horizon_days(params)):
        return []
    return [
        f"The caps are judged on the {days:g} days that are run. They hold for "
        f"{model.horizon_days(params):g}, so a policy that meets one here may break it later."
    ]


def chance_finding(caps: Mapping[str, Mapping[str, CapInRuns]], by_chance: bool) -> list[str]:
    """For each cap, the policy that breaks it most often, of those whose mean field just meets it.

    `by_chance` is whether nothing but chance sets the agents apart from the mean field.
    """
    sentences = []
    for metric, thing in CAPPED.items():
        kept = {
            name: own[metric]
            for name, own in caps.items()
            if metric in own and not own[metric]["mean_field_breaks"]
        }
        if kept:
            name = max(kept, key=lambda n: (_just_met(kept[n]), mean_of(kept[n]["broken_pct"])))
            sentences.append(_how_often(name, thing, kept[name], by_chance))
    return [" ".join(sentences)] if sentences else []


def _just_met(found: Cap) -> bool:
    return found["mean_field"] >= JUST_MET * found["cap"]


def _how_often(name: str, thing: str, found: CapInRuns, by_chance: bool) -> str:
    cap, excess = found["cap"], found["median_excess"]
    meets = "just meets" if _just_met(found) else "meets"
    typically = ""
    if excess is not None and cap:
        typically = f", typically by {number(100 * excess / cap, 2)}% of the cap"
    return (
        f"'{name}' {meets} the cap on {thing} on the mean field; "
        f"{'chance breaks' if by_chance else 'the agents break'} it in "
        f"{with_interval(found['broken_pct'], 3)} percent of runs{typically}."
    )
