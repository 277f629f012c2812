"""The names and sentences that a study shares with its view. The names are in saved results."""

from collections.abc import Mapping
from typing import Any, Final

from experiments.analysis.formatting import with_interval

FEEDBACK, OPEN_LOOP = "optimal", "planned"
"""The planner's feedback policy, and its open-loop plan."""
INFORMED = "informed"
"""The feedback policy of a planner who knows the true parameters."""
UNSTRESSED = "unstressed"

TRAINING: Final = "search"
VALIDATION: Final = "guard"
TEST: Final = "judge"
"""What a saved result of `tune` calls its three sets of runs."""


def containment_limits(summary: Mapping[str, Any], point: Mapping[str, Any] | None = None) -> str:
    """From the summary of `trace`, at a point of its grid or at all. Empty if there are none."""
    limits = []
    for name, words in (
        ("max_cases", "fewer than {} cases in all"),
        ("over_by_day", "no onset from day {}"),
    ):
        if value := outbreak_setting(summary, name, point):
            limits.append(words.format(value))
    return " and ".join(limits)


def outbreak_setting(
    summary: Mapping[str, Any], name: str, point: Mapping[str, Any] | None = None
) -> str:
    """A key of `[outbreaks]` as text, with each of its values where the grid varies it."""
    key, own = f"outbreaks.{name}", {**summary, **summary.get("containment", {})}.get(name)
    values = summary["vary"].get(key, [own])
    if point and key in point:
        values = [point[key]]
    # A grid shows None as "null", and then all its values as text.
    return " or ".join(f"{float(value):,.10g}" for value in values if value not in (None, "null"))


def time_step_sentence(step: Mapping[str, Any]) -> str:
    """From the `time_step` of a validation's summary."""
    if step["discrete"]:
        return (
            f"The model itself moves {step['step_days']:g} days at a time, so it has no step bias."
        )
    if not step["bias"]:
        return (
            f"A step of {step['step_days']:g} days is too short to halve, so its bias is unknown."
        )
    return (
        f"The {step['step_days']:g}-day step biases the infected share by "
        f"{with_interval(step['bias']['gap_pct'], 2)} percent of its peak; sampling noise among "
        f"{step['agents']:,} people is {with_interval(step['chance_gap_pct'], 2)}."
    )
