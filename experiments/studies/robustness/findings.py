"""What a robustness study found of the planner's policies, in sentences."""

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, excludes, mean_of
from experiments.analysis.ranking import tied_with
from experiments.analysis.tradeoffs import trade_off_finding
from experiments.analysis.wording import (
    FEEDBACK,
    INFORMED,
    OPEN_LOOP,
    UNSTRESSED,
    LossWords,
    capacity_words,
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
    INFORMED: "the informed planner's policy",
}


def planner_findings(summary: Summary, scenario: Scenario, lacks: str) -> list[str]:
    """`lacks` says what the mean field lacks of the agents' natural history."""
    unstressed = summary["stresses"][UNSTRESSED]["policies"]
    words, bought = words_for(scenario.loss), summary["stresses"][UNSTRESSED]["trade_offs"]
    sentences = [
        *_against_the_best(summary, scenario, words),
        *_harm(summary, scenario),
        *trade_off_finding(bought, {FEEDBACK: 0.0}, " with no stress"),
        *_regret(summary, scenario),
        _risks(summary, words),
    ]
    gap = summary["gap_to_optimum"]
    optimum = "forecast" if scenario.loss == COST else "optimum"
    verdict = "more than chance explains" if excludes(gap) else "which chance can explain"
    split = any(x["policy"] == FEEDBACK for x in summary["stresses"][UNSTRESSED]["extinction"])
    against = (
        f"{'Given a major outbreak, its' if split else 'Its'} gap to the mean-field {optimum} of "
        f"{number(summary['mean_field_optimum'])} is {with_interval(gap, 3)}"
        f"{f', {verdict}' if gap['ci95'] else ''}.{lacks}"
    )
    if gap["mean"] is None:
        against = "No run had a major outbreak to compare with the mean field."
    sentences.append(
        f"With no stress, the feedback policy's {words.noun} is "
        f"{with_interval(unstressed[FEEDBACK]['loss'])}. {against}"
    )
    sentences.append(_rule(summary["threshold_rule"], unstressed["threshold"]["regret_to_best"]))
    if (saved := summary["variance_saved_pct"][OPEN_LOOP])["ci95"]:
        sentences.append(
            f"Common random numbers save {with_interval(saved, 3)} per cent of the variance in "
            "comparing the feedback policy with the open-loop plan."
        )
    return sentences


def _rule(rule: dict[str, float], regret: Estimate) -> str:
    if rule["level"] == 0:
        return "No threshold rule that was tried beats no policy, so the best one never locks down."
    return (
        f"The best threshold rule found on the mean field locks down to a depth of "
        f"{rule['level']:g} when {100 * rule['on']:g}% are infected, and lifts below "
        f"{100 * rule['off']:g}%. With no stress its regret against the best is "
        f"{with_interval(regret, 3)}."
    )


def _in_words(policy: str) -> str:
    return WORDS.get(policy, f"'{policy}'")


def _tied(summary: Summary, names: list[str]) -> str:
    return tied_with([summary["stresses"][name]["description"] for name in names])


def _against_the_best(summary: Summary, scenario: Scenario, words: LossWords) -> list[str]:
    units = f"{words.plural.capitalize()} are in {scenario.loss_unit}"
    if summary["replicates"] == 1:
        return [f"One run cannot tell regret or harm from chance. {units}."]
    units += ", and brackets hold 95% intervals."
    if not summary["highest_regret"]:
        return [f"In no world tried does another policy clearly beat the feedback policy. {units}"]
    worst, *tied = summary["highest_regret"]
    entry = summary["stresses"][worst]
    regret = with_interval(entry["policies"][FEEDBACK]["regret_to_best"], 3)
    return [
        "Against the best policy tried, the feedback policy's regret is highest with "
        f"{entry['description']}: it {words.verb} {regret} more than "
        f"{_in_words(entry['best_tried'])}.{_tied(summary, tied)} {units}"
    ]


def _felt(summary: Summary) -> list[str]:
    """The ranking, less the stresses that leave the feedback policy's runs as they were."""
    stresses = summary["stresses"]
    return [name for name in summary["ranking"] if FEEDBACK not in stresses[name]["unaffected"]]


def _harm(summary: Summary, scenario: Scenario) -> list[str]:
    if summary["replicates"] == 1:
        return []
    if not summary["ranking"]:
        return ["No stress was tried."]
    if not _felt(summary):
        return []
    if not summary["most_harmful"]:
        return ["No stress harms the feedback policy by more than chance."]
    entries = [summary["stresses"][name] for name in summary["most_harmful"]]
    names = [entry["description"] for entry in entries]
    harms = [with_interval(entry["policies"][FEEDBACK]["harm"], 3) for entry in entries]
    if len(entries) == 1:
        return [
            f"The feedback policy is harmed most by {names[0]}, which adds {harms[0]} to its "
            f"{scenario.loss_name}."
        ]
    return [
        f"No one stress is the worst. With {names[0]}, the feedback policy's {scenario.loss_name} "
        f"rises by {harms[0]}.{tied_with(names[1:])}"
    ]


def _regret(summary: Summary, scenario: Scenario) -> list[str]:
    misled = [entry for entry in summary["stresses"].values() if INFORMED in entry["policies"]]
    if not misled:
        return []
    worst = max(misled, key=lambda entry: mean_of(entry["policies"][FEEDBACK]["regret"]))
    feedback, plan = (worst["policies"][policy]["regret"] for policy in (FEEDBACK, OPEN_LOOP))
    capped = bool(scenario.problem.caps(scenario.parameters()))
    return [
        "Against a planner who knew the true parameters, the feedback policy's regret with "
        f"{worst['description']} is {with_interval(feedback, 3)}, and the open-loop plan's is "
        f"{with_interval(plan, 3)}."
        + " Breaking a cap costs nothing in these, so it can make a regret negative."
        * capped
    ]


def _risks(summary: Summary, words: LossWords) -> str:
    entry = summary["stresses"][next(iter(_felt(summary)), UNSTRESSED)]
    feedback = entry["policies"][FEEDBACK]
    tail = f"The worst 5% of runs has no figure, as that needs {summary['tail_replicates']} runs."
    if feedback["worst_5_pct_loss"]["mean"] is not None:
        shortfall = with_interval(feedback["worst_5_pct_loss"], 3)
        tail = f"It {words.verb} {shortfall} in the worst 5% of runs."
    return (
        f"With {entry['description']}, the feedback policy's chance of a second wave is "
        f"{with_interval(feedback['second_wave_pct'], 3)} per cent, and of passing "
        f"{capacity_words(summary['capacity'])}, "
        f"{with_interval(feedback['over_capacity_pct'], 3)}. {tail}"
    )
