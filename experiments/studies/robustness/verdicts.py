"""What a robustness study says of the user's own policies, and of information."""

from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import Estimate, clear_sign, mean_of
from experiments.analysis.ranking import tied_with
from experiments.analysis.wording import ESTIMATED, TRUE_STATE, UNSTRESSED, words_for
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.summary import Summary, Verdict


def own_findings(summary: Summary, scenario: Scenario) -> list[str]:
    """How each fares, and what harms it most. Several policies get one finding each."""
    said = [
        [
            f"{_against_none(summary, each)} {_against_rival(each, scenario)}",
            *_worst_stress(summary, each, scenario),
        ]
        for each in summary["own_policies"]
    ]
    if not said:
        return []
    findings = said[0] if len(said) == 1 else [" ".join(each) for each in said]
    findings[0] += f" {words_for(scenario.loss).plural.capitalize()} are in {scenario.loss_unit}."
    return findings


def _described(summary: Summary, names: list[str]) -> list[str]:
    return [summary["stresses"][name]["description"] for name in names]


def _against_none(summary: Summary, verdict: Verdict) -> str:
    subject, worlds = f"Your policy '{verdict['policy']}'", len(summary["stresses"])
    better, worse = verdict["better_than_none"], verdict["worse_than_none"]
    if summary["replicates"] == 1:
        return f"{subject} had one run, which cannot tell a difference from chance."
    if worlds in (len(better), len(worse)) or not (better or worse):
        outcome = "beats" if better else "does worse than" if worse else "ties with"
        everywhere = ", with no stress and under every stress" * (worlds > 1)
        return f"{subject} {outcome} doing nothing{everywhere}."
    counts = {"beats": len(better), "ties with": worlds - len(better) - len(worse)}
    counts["does worse than"] = len(worse)
    (first, count), *others = ((verb, count) for verb, count in counts.items() if count)
    parts = [f"{first} doing nothing in {count} of {worlds} worlds"]
    parts += [f"{verb} it in {count}" for verb, count in others]
    worst = f", most of all with {_described(summary, worse)[0]}" if worse else ""
    return f"{subject} {listed(parts)}{worst}."


def _more_or_less(change: Estimate) -> str:
    """Of a difference in loss: `0.3 (0.2 to 0.4) less`."""
    if mean_of(change) >= 0:
        return f"{with_interval(change, 3)} more"
    ends = change["ci95"] and [-end for end in reversed(change["ci95"])]
    return f"{with_interval({'mean': -mean_of(change), 'ci95': ends}, 3)} less"


def _against_rival(verdict: Verdict, scenario: Scenario) -> str:
    margin, words = verdict["against_rival"], words_for(scenario.loss)
    rival = "the feedback policy"
    if verdict["rival"] == ESTIMATED:
        rival = f"'{ESTIMATED}', the planner's policy on the same reports"
    if margin["ci95"] and not clear_sign(margin):
        return f"With no stress it ties with {rival}."
    return f"With no stress it {words.verb} {_more_or_less(margin)} than {rival}."


def _worst_stress(summary: Summary, verdict: Verdict, scenario: Scenario) -> list[str]:
    if summary["replicates"] == 1 or not summary["ranking"]:
        return []
    policy = verdict["policy"]
    if not verdict["most_harmful"]:
        return [f"No stress harms '{policy}' by more than chance."]
    worst, *tied = verdict["most_harmful"]
    entry = summary["stresses"][worst]
    harm = with_interval(entry["policies"][policy]["harm"], 3)
    usual = number(summary["stresses"][entry["baseline"]]["policies"][policy]["loss"]["mean"], 3)
    adds = f"adds {harm} to its {scenario.loss_name} of {usual}"
    if tied:
        return [
            f"No one stress is the worst for '{policy}': {entry['description']} {adds}."
            + tied_with(_described(summary, tied))
        ]
    return [f"'{policy}' is harmed most by {entry['description']}, which {adds}."]


def information_finding(summary: Summary, scenario: Scenario) -> list[str]:
    if (information := summary["information"]) is None or summary["replicates"] == 1:
        return []
    by_name, words = {x["name"]: x for x in information["alternatives"]}, words_for(scenario.loss)
    usual = number(summary["stresses"][UNSTRESSED]["policies"][ESTIMATED]["loss"]["mean"], 3)
    if information["most_valuable"]:
        best, *tied = (by_name[name] for name in information["most_valuable"])
        claim = "Better reports help" if tied else "One reform of the reports is worth most"
        return [
            f"{claim}: with {best['description']}, '{ESTIMATED}' saves "
            f"{with_interval(best['saving'], 3)} of its {words.noun} of {usual}."
            + tied_with([each["description"] for each in tied])
        ]
    saving = by_name[TRUE_STATE]["saving"]
    reforms = sum(each["better"] for each in by_name.values()) > 1
    lead = f"No reform of the reports clearly helps '{ESTIMATED}'. " * reforms
    subject = "It" if reforms else f"On the reports alone, '{ESTIMATED}'"
    rival = "the feedback policy on the true state"
    if not clear_sign(saving):
        return [f"{lead}{subject} ties with {rival}."]
    return [f"{lead}{subject} {words.verb} {_more_or_less(saving)} than {rival}."]
