"""What a robustness study found, in sentences."""

from typing import Any

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import excludes
from experiments.analysis.wording import FEEDBACK, INFORMED, OPEN_LOOP, UNSTRESSED

WORDS = {
    FEEDBACK: "feedback",
    OPEN_LOOP: "the dated plan",
    "threshold": "the threshold rule",
    "none": "no policy",
}


def findings(summary: dict[str, Any], unit: str) -> list[str]:
    calm = summary["stresses"][UNSTRESSED]["policies"]
    sentences = [*_harm(summary, unit), *_rivals(summary), *_regret(summary), _risks(summary)]
    sentences += [_own(summary, name) for name in calm if name not in (*WORDS, INFORMED)]
    gap = summary["gap_to_optimum"]
    verdict = "more than chance explains" if excludes(gap) else "which chance can explain"
    sentences.append(
        f"With no stress, feedback's loss is {with_interval(calm[FEEDBACK]['loss'])}. Its gap to "
        f"the mean-field optimum of {number(summary['mean_field_optimum'])} is "
        f"{with_interval(gap, 3)}{f', {verdict}' if gap['ci95'] else ''}."
    )
    sentences.append(_rule(summary["threshold_rule"], calm["threshold"]["regret"]))
    if (saved := summary["variance_saved_pct"][OPEN_LOOP])["ci95"]:
        sentences.append(
            f"Sharing luck saves {with_interval(saved, 3)} per cent of the variance in comparing "
            "feedback with the dated plan."
        )
    return sentences


def _own(summary: dict[str, Any], policy: str) -> str:
    """How one of the user's policies compares with feedback."""
    margins = {
        entry["description"]: entry["policies"][policy]["against_feedback"]
        for entry in summary["stresses"].values()
    }
    calm, worst = next(iter(margins)), max(margins, key=lambda stress: margins[stress]["mean"])
    usual = with_interval(margins[calm], 3)
    sentence = f"Your policy '{policy}' loses {usual} more than feedback with {calm}"
    if worst != calm:
        sentence += f", and at worst {with_interval(margins[worst], 3)} more, with {worst}"
    return f"{sentence}."


def _rule(rule: dict[str, float], regret: dict[str, Any]) -> str:
    if rule["level"] == 0:
        return "No threshold rule that was tried beats no policy, so the best one never locks down."
    return (
        f"The best threshold rule found on the mean field locks down to a depth of "
        f"{rule['level']:g} when {100 * rule['on']:g}% are infected, and lifts below "
        f"{100 * rule['off']:g}%. With no stress its regret is {with_interval(regret, 3)}."
    )


def _in_words(policy: str) -> str:
    return WORDS.get(policy, f"'{policy}'")


def _harm(summary: dict[str, Any], unit: str) -> list[str]:
    ranked = [summary["stresses"][name] for name in summary["ranking"]]
    harmful = [
        (entry["description"], harm)
        for entry in ranked
        if (harm := entry["policies"][FEEDBACK]["harm"])["mean"] > 0 and excludes(harm)
    ]
    if summary["replicates"] == 1:
        return [f"One run cannot tell harm from chance. Losses are in {unit}."]
    if not harmful:
        lead = "No stress harms feedback by more than chance." if ranked else "No stress was tried."
        return [f"{lead} Losses are in {unit}, and brackets hold 95% intervals."]
    (worst, harm), *others = harmful
    sentence = (
        f"Feedback is harmed most by {worst}, which adds {with_interval(harm, 3)} to its welfare "
        f"loss, in {unit}. Brackets hold 95% intervals."
    )
    if others:
        listed = "; then ".join(f"{name}, {with_interval(h, 3)}" for name, h in others[:2])
        sentence += f" Next comes {listed}."
    return [sentence]


def _rivals(summary: dict[str, Any]) -> list[str]:
    stresses = [summary["stresses"][name] for name in summary["ranking"]]
    wins = [
        (entry["description"], policy, measures["against_feedback"])
        for entry in stresses
        for policy, measures in entry["policies"].items()
        if policy != INFORMED
        and measures["against_feedback"]["mean"] < 0
        and excludes(measures["against_feedback"])
    ]
    if not wins:
        tested = stresses and summary["replicates"] > 1
        return ["Under no stress tried does another policy clearly beat feedback."] * bool(tested)
    where, policy, difference = min(wins, key=lambda win: win[2]["mean"])
    return [
        f"Another policy clearly beats feedback under {len({win[0] for win in wins})} of "
        f"{len(stresses)} stresses. The widest margin is with {where}, where the loss under "
        f"{_in_words(policy)} differs from feedback's by {with_interval(difference, 3)}."
    ]


def _regret(summary: dict[str, Any]) -> list[str]:
    misled = [entry for entry in summary["stresses"].values() if INFORMED in entry["policies"]]
    if not misled:
        return []
    worst = max(misled, key=lambda entry: entry["policies"][FEEDBACK]["regret"]["mean"])
    feedback, plan = (worst["policies"][policy]["regret"] for policy in (FEEDBACK, OPEN_LOOP))
    return [
        f"Against a planner who knew the true parameters, feedback's regret is highest with "
        f"{worst['description']}: {with_interval(feedback, 3)}. The dated plan's is then "
        f"{with_interval(plan, 3)}."
    ]


def _risks(summary: dict[str, Any]) -> str:
    entry = summary["stresses"][next(iter(summary["ranking"]), UNSTRESSED)]
    feedback = entry["policies"][FEEDBACK]
    return (
        f"With {entry['description']}, feedback loses "
        f"{with_interval(feedback['worst_5_pct_loss'], 3)} in the worst 5% of runs. Its chance of "
        f"a second wave is {with_interval(feedback['second_wave_pct'], 3)} per cent, and of "
        f"passing {number(summary['capacity']['infected_pct'], 3)}% infected "
        f"({summary['capacity']['source']}), {with_interval(feedback['over_capacity_pct'], 3)}."
    )
