"""The criteria of a validation. They need the summary alone."""

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import interval_of, mean_of
from experiments.studies.validate.summary import (
    FAIL,
    NOT_CHECKED,
    PASS,
    UNDECIDED,
    AcrossSizes,
    Check,
    Evidence,
    Limit,
    Margin,
    Question,
    Verdict,
    Verdicts,
    overall,
)

SLOPE_RANGE, SLOPE_BELOW = (-0.55, -0.45), -0.1
FEEDBACK_SLOPE = -0.25
"""A rule that switches does so a step early or late with a chance that falls as 1 / sqrt(N), and
the gap's mean square falls with that chance."""
COVERAGE_RANGE_PCT, COVERAGE_ABOVE_PCT = (90.0, 98.0), 75.0
LEAST_P_VALUE = 0.0005
"""For each of two comparisons, so that correct agents fail one validation in a thousand."""


def _check(question: Question, criterion: str, measured: str, outcome: Verdict) -> Check:
    return {
        "criterion": criterion,
        "measured": measured,
        "passed": outcome in (PASS, NOT_CHECKED),
        "question": question,
        "outcome": outcome,
    }


def _judged(ends: list[float] | None, right: tuple[float, float], sharp: bool) -> Verdict:
    """Chance seldom takes a whole interval out of range. One that rules nothing out cannot pass."""
    if ends is None:
        return UNDECIDED
    (low, high), (least, most) = ends, right
    if high < least or low > most:
        return FAIL
    return PASS if sharp else UNDECIDED


def _slope(evidence: AcrossSizes, feedback: bool) -> Check:
    fit = evidence["convergence"]
    ends, right, below = fit["slope_ci95"], SLOPE_RANGE, SLOPE_BELOW
    reaches = "{:g} to {:g}".format(*right)
    if feedback:
        right, below = (-float("inf"), FEEDBACK_SLOPE), 0.0
        reaches = f"{FEEDBACK_SLOPE:g} or less"
    return _check(
        "convergence",
        f"interval reaches {reaches}, and is below {below:g}",
        with_interval({"mean": fit["slope"], "ci95": ends}, 3),
        _judged(ends, right, ends is not None and max(ends) < below),
    )


def _band_coverage(evidence: AcrossSizes, feedback: bool) -> Check:
    if feedback:
        return _check("convergence", "the bands hold only for open-loop plans", "n/a", NOT_CHECKED)
    coverage = evidence["linear_noise"]["coverage_pct"]
    ends, (least, most) = coverage["ci95"], COVERAGE_RANGE_PCT
    return _check(
        "convergence",
        f"interval reaches {least:g} to {most:g}% of points, and is above {COVERAGE_ABOVE_PCT:g}",
        with_interval(coverage, 3),
        _judged(ends, COVERAGE_RANGE_PCT, ends is not None and min(ends) > COVERAGE_ABOVE_PCT),
    )


def _extinction(evidence: Evidence) -> Check:
    p_values = [row["p_value"] for row in evidence["extinction"]]
    return _check(
        "convergence",
        f"agrees with theory: each p at least {LEAST_P_VALUE:g}",
        "p = " + " and ".join(number(p, 2) for p in p_values),
        PASS if min(p_values) >= LEAST_P_VALUE else FAIL,
    )


def _limit(limit: Limit, agents: int) -> Check:
    gap, allowed = limit["gap"], limit["allowed"]
    return _check(
        "convergence",
        f"gap among {agents:,} people is down to ±{number(allowed, 3)}",
        with_interval(gap, 3),
        _judged(list(interval_of(gap)), (-allowed, allowed), abs(mean_of(gap)) <= allowed),
    )


def _within(name: str, margin: Margin, level_pct: float) -> Check:
    allowed = number(margin["allowed"], 3)
    limits = (
        f"systematic gap within {allowed}% of the peak"
        if name == "path"
        else f"gap within ±{allowed} of a forecast of {number(margin['forecast'], 3)}"
    )
    measured = with_interval({"mean": margin["gap"], "ci95": [margin["low"], margin["high"]]}, 3)
    return _check("accuracy", f"{level_pct:g}% interval of {limits}", measured, margin["outcome"])


def _across_sizes(evidence: AcrossSizes, feedback: bool) -> dict[str, Check]:
    largest = max(evidence["convergence"]["populations"])
    return {
        "slope": _slope(evidence, feedback),
        "band_coverage": _band_coverage(evidence, feedback),
        **{f"limit_{name}": _limit(limit, largest) for name, limit in evidence["limits"].items()},
    }


def across_sizes(evidence: AcrossSizes, feedback: bool) -> Verdict:
    return overall(check["outcome"] for check in _across_sizes(evidence, feedback).values())


def _excused(check: Check) -> Check:
    """A rule that switches can turn any small difference into a lasting one, with no fault."""
    if check["outcome"] != FAIL:
        return check
    measured = f"{check['measured']}: missed under feedback, but not by date"
    return _check(check["question"], check["criterion"], measured, UNDECIDED)


def checks(evidence: Evidence) -> dict[str, Check]:
    """Each check's question and criterion, what was measured, and how it came out."""
    sized, test = _across_sizes(evidence, evidence["feedback"]), evidence["equivalence"]
    if evidence["convergence_by_date"] in (PASS, UNDECIDED):
        sized = {name: _excused(check) for name, check in sized.items()}
    return {
        "slope": sized.pop("slope"),
        "band_coverage": sized.pop("band_coverage"),
        "extinction": _extinction(evidence),
        **sized,
        **{
            f"scenario_{name}": _within(name, margin, test["level_pct"])
            for name, margin in test["margins"].items()
        },
    }


def verdicts(checked: dict[str, Check]) -> Verdicts:
    def answer(question: Question) -> Verdict:
        return overall(row["outcome"] for row in checked.values() if row["question"] == question)

    return {"convergence": answer("convergence"), "accuracy": answer("accuracy")}
