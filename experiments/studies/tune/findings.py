"""What `tune` found, in at most three findings."""

from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import clear_sign, excludes, interval_of, mean_of
from experiments.analysis.wording import TEST, TRAINING, VALIDATION, reference_in_words
from experiments.analysis.worse import Contest, worse_than_nothing
from experiments.scenario.grid import describe
from experiments.scenario.policies import SOLVED
from experiments.studies.tune.candidates import NO_POLICY
from experiments.studies.tune.outcome import Tuning
from experiments.studies.tune.summary import Nearest, Summary

VERDICTS = {-1: "does worse than", 0: "ties with", 1: "beats"}


def findings(tuning: Tuning, summary: Summary) -> list[str]:
    *first, last = _findings(tuning, summary)
    added = _in_force(tuning, summary), _against_rivals(tuning, summary)
    return [*first, " ".join(filter(None, (last, *added)))]


def _findings(tuning: Tuning, summary: Summary) -> list[str]:
    first = _planner_fails(tuning)
    if nearest := summary["nearest"]:
        return [*first, *_out_of_reach(summary, nearest)]
    choice = _kept(tuning, summary) if tuning.accepted else _no_gain(tuning, summary)
    outcome = _outcome(tuning, summary)
    against = _against_no_policy(tuning, summary)
    if not first and against and _loses_to_no_policy(tuning, summary):
        first, against = [against], ""
    checks = f"{_budget(summary)} {against}".strip()
    if first or not checks:
        return [*first, choice, f"{outcome} {checks}".strip()]
    return [choice, outcome, checks]


def _in_force(tuning: Tuning, summary: Summary) -> str:
    """A note names the usual two, where there was a choice, and a kept key may name another."""
    if any(key.startswith("policy.") for key in summary["values"]):
        return ""
    if not summary["options"]["search"] or tuning.reference.spec.kind in ("none", "optimal"):
        return ""
    return f"Every candidate ran under the policy '{summary['reference']}'."


def _against_rivals(tuning: Tuning, summary: Summary) -> str:
    """The best of the user's policies that was not kept. A table has the others."""
    others = [r for r in summary["rivals"] if f"policy.{r['name']}" != tuning.choice.kept.name]
    if not others:
        return ""
    best = min(others, key=lambda rival: mean_of(rival["loss"]))
    gain, among = best["tuned_gain"], f", the best of {len(others)}" * (len(others) > 1)
    return (
        f"What was saved {VERDICTS[clear_sign(gain)]} your policy '{best['name']}'{among}, with a "
        f"gain of {with_interval(gain, 3)}."
    )


def _planner_fails(tuning: Tuning) -> list[str]:
    test, reference = tuning.stages[TEST], tuning.reference
    # With parameters of its own, a policy is not in the world of the runs with no policy.
    if reference.spec.kind not in SOLVED or reference.spec.params:
        return []
    arm = reference.arm(test.scenario)
    return worse_than_nothing([Contest(arm, test.runs[reference], test.runs[NO_POLICY])])


def _limits(summary: Summary) -> str:
    return listed([f"{limit['metric']} at most {limit['most']:g}" for limit in summary["budget"]])


def _out_of_reach(summary: Summary, nearest: Nearest) -> list[str]:
    uses = [f"{name} = {with_interval(use, 3)}" for name, use in nearest["uses"].items()]
    which = describe(nearest["values"]) or nearest["name"]
    close = all(
        interval_of(nearest["uses"][x["metric"]])[0] <= x["most"] for x in summary["budget"]
    )
    return [
        f"No candidate meets the budget ({_limits(summary)}). Nothing was tuned: the saved files "
        f"hold {reference_in_words(summary)}, which breaks it too.",
        f"The nearest ({which}) has {listed(uses)} on the validation runs."
        + " More runs may show that it meets the budget." * close,
    ]


def _kept(tuning: Tuning, summary: Summary) -> str:
    kept = tuning.choice.kept
    best = "The best found" + " within the budget" * bool(summary["budget"])
    if kept.values:
        return f"{best} is {describe(kept.values)}."
    if kept == NO_POLICY:
        return f"{best} is to do nothing: no rule or searched candidate clearly beat it."
    if kept in tuning.rules:
        return f"{best} is the rule '{kept.name}': no searched candidate clearly beat it."
    factors = summary[TRAINING]["factors"]
    return (
        f"{best} plans for {factors['transmission']:g} times the transmission and "
        f"{factors['severity']:g} times the severity, and scales the prevalence it sees by "
        f"{factors['prevalence']:g} and its lockdowns by {factors['depth']:g}."
    )


def _no_gain(tuning: Tuning, summary: Summary) -> str:
    count, gain = summary[TRAINING]["candidates"], summary[VALIDATION]["gain"]
    best, within = tuning.choice.challenger, " within the budget" * bool(summary["budget"])
    found = f"Tuning found no real gain, so the saved files hold {reference_in_words(summary)}."
    if best == tuning.reference or not tuning.goal.allows(tuning.stages[VALIDATION].runs[best]):
        return f"{found} None of {count} candidates beat it{within}."
    which = f" ({describe(best.values)})" if best.values else ""
    return (
        f"{found} Of {count} candidates, the best{within}{which} gained "
        f"{with_interval(gain, 2)} on the validation runs."
    )


def _outcome(tuning: Tuning, summary: Summary) -> str:
    scenario, test = tuning.stages[TEST].scenario, summary[TEST]
    loss = tuning.goal.objective.words.format(scenario.loss_name)
    found = f"On {summary['replicates'][TEST]['count']:,} unseen runs, {loss} is"
    if not tuning.accepted:
        return f"{found} {with_interval(test['optimal'])}, in {scenario.loss_unit}."
    found += (
        f" {number(test['tuned']['mean'])} ({scenario.loss_unit}), against "
        f"{number(test['optimal']['mean'])} for {reference_in_words(summary)}"
    )
    if not tuning.goal.allows(tuning.stages[VALIDATION].runs[tuning.reference]):
        return f"{found}, which breaks the budget."
    if clear_sign(test["gain"]) < 0:
        return f"{found}: it passed validation but then did worse, so do not use it."
    verdict = "a gain" if excludes(test["gain"]) else "a tie, with a gain"
    return f"{found}: {verdict} of {with_interval(test['gain'], 3)}."


def _budget(summary: Summary) -> str:
    sentences = []
    for limit in summary["budget"]:
        used, most = limit["tuned"], limit["most"]
        low, high = interval_of(used)
        where = "within" if high <= most else "over" if low > most else "level with"
        sentences.append(
            f"Its {limit['metric']} is {with_interval(used, 3)}, {where} the budget of {most:g}."
        )
    return " ".join(sentences)


def _loses_to_no_policy(tuning: Tuning, summary: Summary) -> bool:
    allowed = tuning.goal.allows(tuning.stages[TEST].runs[NO_POLICY])
    return allowed and clear_sign(summary["no_policy"]["tuned_gain"]) < 0


def _against_no_policy(tuning: Tuning, summary: Summary) -> str:
    gain = summary["no_policy"]["tuned_gain"]
    if NO_POLICY in (tuning.choice.kept, tuning.reference):
        return ""
    # A search may be over a programme, such as screening, which no policy leaves in force.
    searched = summary["options"]["search"]
    idle = "running the scenario as given with no orders" if searched else "doing nothing"
    if not tuning.goal.allows(tuning.stages[TEST].runs[NO_POLICY]):
        return f"{idle.capitalize()} breaks the budget."
    verdict = VERDICTS[clear_sign(gain)]
    return f"What was saved {verdict} {idle}, with a gain of {with_interval(gain, 3)}."
