"""The findings of a validation: convergence, accuracy, and where the gap comes from."""

from collections.abc import Sequence

from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.intervals import mean_of
from experiments.scenario.schema import Scenario
from experiments.studies.validate.summary import FAIL, PASS, UNDECIDED, Summary, overall

BEYOND_REACH_RUNS = 1_000_000


def findings(summary: Summary, scenario: Scenario, unfollowed: Sequence[str] = ()) -> list[str]:
    """`unfollowed` is what the agents get, and the mean field does not."""
    verdicts = summary["verdicts"]
    verdict = overall((verdicts["convergence"], verdicts["accuracy"])).upper()
    accuracy = _accuracy(summary, scenario.loss_name)
    if unfollowed:
        lacking = listed(list(unfollowed))
        accuracy += f" The mean field leaves out {lacking}, as does the test of convergence."
    return [
        f"{verdict}: {_headline(summary)}, under the policy '{summary['policy']}'. "
        f"{_convergence(summary)}",
        f"{accuracy} {_loss(summary, scenario)}{_extinction(summary)}",
        _decomposition(summary, scenario),
    ]


def _headline(summary: Summary) -> str:
    words = {PASS: "passes", FAIL: "fails"}
    return ", and ".join(
        f"{question} {words.get(summary['verdicts'][question], 'is undecided')}"
        for question in ("convergence", "accuracy")
    )


def _convergence(summary: Summary) -> str:
    verdict = summary["verdicts"]["convergence"]
    changes = ", ".join(f"{key}={value}" for key, value in summary["mean_field_changes"].items())
    which = f"the mean field with {changes}" if changes else "the mean field"
    upto = f"Up to {max(summary['convergence']['populations']):,} people"
    if verdict == PASS and summary["feedback"]:
        return f"{upto}, mixed agents under feedback draw nearer to {which}."
    if verdict == PASS:
        return f"{upto} and under its own assumptions, agents near {which} as theory predicts."
    names = ", ".join(
        name.replace("_", " ")
        for name, check in summary["checks"].items()
        if (check["question"], check["outcome"]) == ("convergence", verdict)
    )
    if verdict == FAIL:
        return (
            f"Even under its own assumptions, agents do not behave as {which} predicts ({names})."
        )
    if summary["convergence_by_date"] in (PASS, UNDECIDED):
        return (
            f"{upto}, the gaps under feedback do not fall as they should ({names}), but the same "
            "orders by date show no fault. A rule that switches can turn a small difference into "
            "a lasting one."
        )
    return f"Too few runs to tell whether agents converge ({names}); raise --runs or --largest."


def _accuracy(summary: Summary, loss: str) -> str:
    test, verdict = summary["equivalence"], summary["verdicts"]["accuracy"]
    margins = {name: each for name, each in test["margins"].items() if each["outcome"] == verdict}
    names = listed([loss if name == "loss" else name for name in margins])
    within = f"within {100 * summary['accuracy']:g}% in {names}"
    scenario = f"For this scenario's {summary['scenario']['agents']:,} people"
    if verdict == PASS:
        return f"{scenario}, the forecast is {within}."
    if verdict == FAIL:
        return f"{scenario}, the forecast is not {within}."
    needed = test["runs_needed"] or 0
    remedy = (
        f"About {needed:,} would settle it; set simulation.replicates to that."
        if needed < BEYOND_REACH_RUNS
        else "The gap is so near that limit that over a million would be needed."
    )
    return f"{scenario}, {test['runs']:,} runs are too few to tell if it is {within}. {remedy}"


def _loss(summary: Summary, scenario: Scenario) -> str:
    margin = summary["equivalence"]["margins"]["loss"]
    simulated, forecast = (number(margin["forecast"] + gap, 3) for gap in (margin["gap"], 0))
    return (
        f"The {scenario.loss_name} is {simulated} against a forecast of {forecast}, in "
        f"{scenario.loss_unit}."
    )


def _extinction(summary: Summary) -> str:
    extinction, test = summary["scenario"]["extinction"], summary["equivalence"]
    if not extinction:
        return ""
    chance = with_interval(extinction["chance_pct"], 2)
    if test["compared_runs"] > extinction["major_runs"]:
        return f" That counts all runs, since {chance} percent die out early."
    return f" That is given a major outbreak; {chance} percent of runs die out early."


def _decomposition(summary: Summary, scenario: Scenario) -> str:
    steps, loss = {step["rung"]: step for step in summary["ladder"]}, scenario.loss_name
    largest = [steps[name] for name in summary["largest_steps"]]
    if not largest:
        return f"No step of the sequential decomposition changes the {loss} by more than chance."
    forecast, last = summary["mean_field"][scenario.loss], mean_of(summary["ladder"][-1]["loss"])
    whole = (
        f"The sequential decomposition's steps take the {loss} from {number(forecast, 3)} to "
        f"{number(last, 3)}"
    )
    first = ""
    if summary["mean_field_changes"] and summary["ladder"][0] in largest:
        first = " The first step includes the change to the mean field's parameters."
    if len(largest) > 1:
        names = listed([step["rung"] for step in largest])
        return f"{whole}; {names} tie for the largest.{first}"
    (step,) = largest
    return (
        f"{whole}; {step['rung']} ({step['settings']}) changes it most, by "
        f"{with_interval(step['step'], 3)}.{first}"
    )
