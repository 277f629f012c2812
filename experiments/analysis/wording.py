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
