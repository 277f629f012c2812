"""The criteria of a validation, and its findings in words. Both come from the summary alone."""

from collections.abc import Mapping

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import excludes, interval_of, mean_of
from experiments.analysis.wording import time_step_sentence
from experiments.scenario.schema import Scenario
from experiments.studies.validate.summary import Check, Evidence, Summary

SLOPE_RANGE = (-0.55, -0.45)
COVERAGE_RANGE_PCT = (90.0, 98.0)
LEAST_P_VALUE = 0.0005
"""For each of two comparisons, so that correct agents fail one validation in a thousand."""


def _slope(summary: Evidence) -> str:
    fit = summary["convergence"]
    return with_interval({"mean": fit["slope"], "ci95": fit["slope_ci95"]}, 3)


def _between(value: float | None, limits: tuple[float, float]) -> bool:
    low, high = limits
    return value is not None and low <= value <= high


def _allowed_loss_gap(summary: Evidence, scenario: Scenario) -> float:
    return summary["accuracy"] * abs(summary["mean_field"][scenario.loss])


def checks(summary: Evidence, scenario: Scenario) -> dict[str, Check]:
    """Each check's criterion, what was measured, and whether it passed."""
    coverage, extinction = summary["linear_noise"]["coverage_pct"], summary["extinction"]
    rows = {
        "slope": (
            "between {:g} and {:g}".format(*SLOPE_RANGE),
            _slope(summary),
            _between(summary["convergence"]["slope"], SLOPE_RANGE),
        ),
        "band_coverage": (
            "{:g} to {:g}% of points".format(*COVERAGE_RANGE_PCT),
            with_interval(coverage, 3),
            _between(coverage["mean"], COVERAGE_RANGE_PCT),
        ),
        "extinction": (
            f"agrees with theory: each p at least {LEAST_P_VALUE:g}",
            "p = " + " and ".join(number(row["p_value"], 2) for row in extinction),
            all(row["p_value"] >= LEAST_P_VALUE for row in extinction),
        ),
    }
    own, accuracy = summary["scenario"], summary["accuracy"]
    if own["departures"]:
        # The whole interval must fit, so that too few runs cannot earn a pass.
        allowed = _allowed_loss_gap(summary, scenario)
        rows["scenario_loss"] = (
            f"gap's interval within ±{number(allowed, 3)} ({100 * accuracy:g}% of the forecast)",
            with_interval(own["loss_gap"], 3),
            max(map(abs, interval_of(own["loss_gap"]))) <= allowed,
        )
        rows["scenario_path"] = (
            f"systematic gap's interval within {100 * accuracy:g}% of the peak",
            with_interval(own["systematic_gap_pct"], 3),
            max(interval_of(own["systematic_gap_pct"])) <= 100 * accuracy,
        )
    return {
        name: {"criterion": criterion, "measured": measured, "passed": passed}
        for name, (criterion, measured, passed) in rows.items()
    }


def converges(checked: Mapping[str, Check]) -> bool:
    """Whether the checks on the paper's own world passed."""
    return all(checked[name]["passed"] for name in ("slope", "band_coverage", "extinction"))


def _could_be_chance(summary: Summary) -> bool:
    """Whether the intervals of the slope and the coverage still reach their ranges."""
    intervals = (
        summary["convergence"]["slope_ci95"],
        summary["linear_noise"]["coverage_pct"]["ci95"],
    )
    return summary["checks"]["extinction"]["passed"] and all(
        ends is None or (min(ends) <= high and max(ends) >= low)
        for ends, (low, high) in zip(intervals, (SLOPE_RANGE, COVERAGE_RANGE_PCT), strict=True)
    )


def findings(summary: Summary, scenario: Scenario) -> list[str]:
    fit, first = summary["convergence"], summary["extinction"][0]
    coverage = summary["linear_noise"]["coverage_pct"]
    bands = (
        f"The 95% linear-noise bands hold {with_interval(coverage, 3)} percent of simulated points."
        if coverage["ci95"]
        else "Counts were never large enough to check the linear-noise bands."
    )
    return [
        _verdict(summary, scenario),
        f"From {fit['populations'][0]:,} to {fit['populations'][-1]:,} mixed people the gap in the "
        f"infected share has a log-log slope of {_slope(summary)}; chance alone gives -0.5. "
        "Brackets hold 95% intervals.",
        f"{bands} One first case dies out by day {first['by_day']:g} in "
        f"{with_interval(first['simulated_pct'], 3)} percent of runs, against "
        f"{number(first['theory_pct'], 3)} in branching theory.",
        time_step_sentence(summary["time_step"]),
        _own(summary, scenario),
        _needed(summary),
        _decomposition(summary, scenario.loss_name),
    ]


def _verdict(summary: Summary, scenario: Scenario) -> str:
    checked, own = summary["checks"], summary["scenario"]
    added = "; ".join(own["departures"])
    if not converges(checked):
        failed = ", ".join(n.replace("_", " ") for n, c in checked.items() if not c["passed"])
        if _could_be_chance(summary):
            return f"FAIL: these runs leave convergence in doubt. Failed checks: {failed}."
        changes = ", ".join(f"{k}={v}" for k, v in summary["mean_field_changes"].items())
        which = f"the mean field with {changes}" if changes else "the mean field"
        return f"FAIL: mixed agents do not behave as {which} predicts. Failed checks: {failed}."
    converge = "mixed agents converge to the mean field"
    if not added:
        return f"PASS: {converge}, and stray from it as theory predicts."
    within = f"within {100 * summary['accuracy']:g}%"
    if summary["passed"]:
        return f"PASS: {converge}, and this scenario ({added}) stays {within} of it on average."
    low, high = interval_of(own["loss_gap"])
    least_path_gap, _ = interval_of(own["systematic_gap_pct"])
    if (
        max(low, -high) > _allowed_loss_gap(summary, scenario)
        or least_path_gap > 100 * summary["accuracy"]
    ):
        return f"FAIL: {converge}, but this scenario ({added}) is not {within} of it."
    return (
        f"FAIL: {converge}, but {own['runs']:,} runs cannot show that this scenario ({added}) is "
        f"{within} of it; raise simulation.replicates."
    )


def _own(summary: Summary, scenario: Scenario) -> str:
    own = summary["scenario"]
    return (
        f"In the scenario as written, with {own['agents']:,} people, a run strays by "
        f"{with_interval(own['total_gap_pct'], 2)} percent of the peak, and the "
        f"{scenario.loss_name} is {with_interval(own['loss'])} against a forecast of "
        f"{number(summary['mean_field'][scenario.loss])}, in {scenario.loss_unit}."
    )


def _needed(summary: Summary) -> str:
    needed, aim = summary["population_needed"], f"{100 * summary['accuracy']:g}% of the peak"
    if not converges(summary["checks"]):
        return f"Without convergence, no population can be said to bring a run within {aim}."
    if needed is None:
        return f"No population brings a run within {aim}; shorten simulation.step_days."
    low, high = interval_of(needed)
    people = (
        f"{low:,} mixed people are enough"
        if low == high
        else f"it takes {needed['mean']:,} ({low:,} to {high:,}) mixed people"
    )
    caution = "" if summary["passed"] else " That does not carry over to this scenario."
    return f"For a typical run to stay within {aim}, {people}.{caution}"


def _decomposition(summary: Summary, loss: str) -> str:
    steps = summary["ladder"]
    clear = [step for step in steps if excludes(step["step"])]
    if not clear:
        return f"No step of the sequential decomposition changes the {loss} by more than chance."
    largest = max(clear, key=lambda step: abs(mean_of(step["step"])))
    return (
        f"In the sequential decomposition, {largest['rung']} ({largest['settings']}) changes the "
        f"{loss} most, by {with_interval(largest['step'], 3)}; all steps together change it "
        f"by {with_interval(steps[-1]['loss_gap'], 3)}."
    )
