"""What a robustness study found, in sentences."""

from typing import NamedTuple

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, excludes, mean_of
from experiments.analysis.tradeoffs import trade_off_finding
from experiments.analysis.wording import (
    FEEDBACK,
    INFORMED,
    OPEN_LOOP,
    UNSTRESSED,
    LossWords,
    words_for,
)
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.summary import Summary
from planner.costs import COST

WORDS = {
    FEEDBACK: "the feedback policy",
    OPEN_LOOP: "the open-loop plan",
    "threshold": "the threshold rule",
    "none": "no policy",
}


class Win(NamedTuple):
    stress: str
    policy: str
    margin: Estimate


def findings(summary: Summary, scenario: Scenario, lacks: str) -> list[str]:
    """`lacks` says what the mean field lacks of the agents' natural history."""
    unstressed = summary["stresses"][UNSTRESSED]["policies"]
    words, bought = words_for(scenario.loss), summary["stresses"][UNSTRESSED]["trade_offs"]
    sentences = [
        *_harm(summary, scenario, words),
        *_rivals(summary, words),
        *trade_off_finding(bought, {FEEDBACK: 0.0}, " with no stress"),
        *_regret(summary),
        _risks(summary, words),
    ]
    sentences += [
        _own(summary, name, words) for name in unstressed if name not in (*WORDS, INFORMED)
    ]
    gap = summary["gap_to_optimum"]
    optimum = "forecast" if scenario.loss == COST else "optimum"
    verdict = "more than chance explains" if excludes(gap) else "which chance can explain"
    sentences.append(
        f"With no stress, the feedback policy's {words.noun} is "
        f"{with_interval(unstressed[FEEDBACK]['loss'])}. Its gap to "
        f"the mean-field {optimum} of {number(summary['mean_field_optimum'])} is "
        f"{with_interval(gap, 3)}{f', {verdict}' if gap['ci95'] else ''}.{lacks}"
    )
    sentences.append(_rule(summary["threshold_rule"], unstressed["threshold"]["regret"]))
    if (saved := summary["variance_saved_pct"][OPEN_LOOP])["ci95"]:
        sentences.append(
            f"Common random numbers save {with_interval(saved, 3)} per cent of the variance in "
            "comparing the feedback policy with the open-loop plan."
        )
    return sentences


def _own(summary: Summary, policy: str, words: LossWords) -> str:
    """How one of the user's policies compares with the feedback policy."""
    margins = {
        entry["description"]: entry["policies"][policy]["against_feedback"]
        for entry in summary["stresses"].values()
    }
    unstressed = next(iter(margins))
    worst = max(margins, key=lambda stress: mean_of(margins[stress]))
    usual = with_interval(margins[unstressed], 3)
    sentence = (
        f"Your policy '{policy}' {words.verb} {usual} more than the feedback policy "
        f"with {unstressed}"
    )
    if worst != unstressed:
        sentence += f", and at worst {with_interval(margins[worst], 3)} more, with {worst}"
    return f"{sentence}."


def _rule(rule: dict[str, float], regret: Estimate) -> str:
    if rule["level"] == 0:
        return "No threshold rule that was tried beats no policy, so the best one never locks down."
    return (
        f"The best threshold rule found on the mean field locks down to a depth of "
        f"{rule['level']:g} when {100 * rule['on']:g}% are infected, and lifts below "
        f"{100 * rule['off']:g}%. With no stress its regret is {with_interval(regret, 3)}."
    )


def _in_words(policy: str) -> str:
    return WORDS.get(policy, f"'{policy}'")


def _harm(summary: Summary, scenario: Scenario, words: LossWords) -> list[str]:
    unit = scenario.loss_unit
    ranked = [summary["stresses"][name] for name in summary["ranking"]]
    harmful = [
        (entry["description"], harm)
        for entry in ranked
        if mean_of(harm := entry["policies"][FEEDBACK]["harm"]) > 0 and excludes(harm)
    ]
    if summary["replicates"] == 1:
        return [f"One run cannot tell harm from chance. {words.plural.capitalize()} are in {unit}."]
    if not harmful:
        lead = (
            "No stress harms the feedback policy by more than chance."
            if ranked
            else "No stress was tried."
        )
        return [
            f"{lead} {words.plural.capitalize()} are in {unit}, and brackets hold 95% intervals."
        ]
    (worst, harm), *others = harmful
    sentence = (
        f"The feedback policy is harmed most by {worst}, which adds {with_interval(harm, 3)} to "
        f"its {scenario.loss_name}, in {unit}. Brackets hold 95% intervals."
    )
    if others:
        listed = "; then ".join(f"{name}, {with_interval(h, 3)}" for name, h in others[:2])
        sentence += f" Next comes {listed}."
    return [sentence]


def _rivals(summary: Summary, words: LossWords) -> list[str]:
    stresses = [summary["stresses"][name] for name in summary["ranking"]]
    wins = [
        Win(entry["description"], policy, margin)
        for entry in stresses
        for policy, measures in entry["policies"].items()
        if policy != INFORMED
        and mean_of(margin := measures["against_feedback"]) < 0
        and excludes(margin)
    ]
    if not wins:
        if not stresses or summary["replicates"] == 1:
            return []
        return ["Under no stress tried does another policy clearly beat the feedback policy."]
    widest = min(wins, key=lambda win: mean_of(win.margin))
    return [
        "Another policy clearly beats the feedback policy under "
        f"{len({win.stress for win in wins})} of {len(stresses)} stresses. The widest margin is "
        f"with {widest.stress}, where the {words.noun} under {_in_words(widest.policy)} differs "
        f"from the feedback policy's by {with_interval(widest.margin, 3)}."
    ]


def _regret(summary: Summary) -> list[str]:
    misled = [entry for entry in summary["stresses"].values() if INFORMED in entry["policies"]]
    if not misled:
        return []
    worst = max(misled, key=lambda entry: mean_of(entry["policies"][FEEDBACK]["regret"]))
    feedback, plan = (worst["policies"][policy]["regret"] for policy in (FEEDBACK, OPEN_LOOP))
    return [
        "Against a planner who knew the true parameters, the feedback policy's regret is highest "
        f"with {worst['description']}: {with_interval(feedback, 3)}. The open-loop plan's is then "
        f"{with_interval(plan, 3)}."
    ]


def _risks(summary: Summary, words: LossWords) -> str:
    entry = summary["stresses"][next(iter(summary["ranking"]), UNSTRESSED)]
    feedback = entry["policies"][FEEDBACK]
    return (
        f"With {entry['description']}, the feedback policy {words.verb} "
        f"{with_interval(feedback['worst_5_pct_loss'], 3)} in the worst 5% of runs. Its chance of "
        f"a second wave is {with_interval(feedback['second_wave_pct'], 3)} per cent, and of "
        f"passing {number(summary['capacity']['infected_pct'], 3)}% infected "
        f"({summary['capacity']['source']}), {with_interval(feedback['over_capacity_pct'], 3)}."
    )
