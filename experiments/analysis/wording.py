"""The names and sentences that a study shares with its view. The names are in saved results."""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from experiments.analysis.formatting import number, with_interval
from planner.costs import COST

FEEDBACK, OPEN_LOOP = "optimal", "planned"
"""The planner's feedback policy, and its open-loop plan."""
INFORMED = "informed"
"""The feedback policy of a planner who knows the true parameters."""
ESTIMATED = "estimated"
"""The feedback policy on an estimate from the reports."""
UNSTRESSED, TRUE_STATE = "unstressed", "true state"

DEATHS, ECONOMIC = "total_deaths_pct", "economic_cost_per_person"
CONFINED, TESTS = "days_confined_per_person", "tests_per_person"
STILL_INFECTED = "infected_at_end_pct"
"""Metrics of the account of costs."""
THINGS = {
    DEATHS: "deaths",
    "illness_days_per_person": "days of illness",
    "hospital_days_per_person": "days in hospital",
    "work_days_lost_per_person": "work days lost",
    "school_days_lost_per_person": "school days lost",
    "other_days_confined_per_person": "days confined outside work and school",
    TESTS: "tests",
    "interviews_per_person": "interviews",
    "notices_per_person": "notices to contacts",
    "doses_per_person": "doses",
    CONFINED: "days confined",
}
"""What each quantity counts."""
SOURCES = {
    "death": "Chari, Kirpalani and Phelan",
    "test": "Chari, Kirpalani and Phelan",
    "work_day": "Garriga, Manuelli and Sanghi",
}
"""Of the default prices that have one. The rest are illustrative."""
FRONTIER, DOMINATED, EXTENDED = "frontier", "dominated", "dominated by a mix"
"""Where a policy stands. A mix of two others can beat one that neither beats alone."""

TARGETED, UNIFORM, NO_POLICY, OWN_OPTIMUM = "targeted", "uniform", "no policy", "own optimum"
"""The curves of a planner's frontier, and the two points beside them."""
LOCAL, FAILED, BREAKS_CAP = "local optimum", "failed", "breaks a cap"
"""Where else such a point can stand."""
CAPPED = {"peak_load_pct": "hospital load", "deaths_pct": "deaths"}
LOAD, LOCKDOWN, DOSES_GIVEN = "hospital_load_pct", "lockdown_pct", "doses_pct_per_day"
"""Series of a declared model."""
ALL_SETTINGS = "all"

TRAINING: Final = "search"
VALIDATION: Final = "guard"
TEST: Final = "judge"
"""What a saved result of `tune` calls its three sets of runs."""


def capacity_words(capacity: Mapping[str, Any]) -> str:
    level = number(capacity["infected_pct"], 3)
    what = f"a hospital load of {level}%" if capacity.get("of_load") else f"{level}% infected"
    return f"{what} ({capacity['source']})"


class LossWords(NamedTuple):
    noun: str
    plural: str
    verb: str


def words_for(loss: str) -> LossWords:
    """The short words for the metric that ranks policies."""
    return (
        LossWords("cost", "costs", "costs")
        if loss == COST
        else LossWords("loss", "losses", "loses")
    )


def more_or_fewer(change: float, quantity: str) -> str:
    """`3.1 more tests a person`."""
    scale, each = (1000, "per 100,000") if quantity == DEATHS else (1, "a person")
    direction = "more" if change > 0 else "fewer"
    return f"{number(scale * abs(change), 3)} {direction} {THINGS[quantity]} {each}"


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


def policy_in_words(summary: Mapping[str, Any]) -> str:
    """The one in force over a grid of `trace`."""
    varied = "policies" in summary["vary"]
    return "each point's own policy" if varied else f"the policy '{summary['policy']}'"


def reference_in_words(summary: Mapping[str, Any]) -> str:
    """What `tune` has to beat. Early results do not name it."""
    if summary["options"].get("search"):
        return "the scenario as given"
    name = summary.get("reference", FEEDBACK)
    return "the planner's policy" if name == FEEDBACK else f"the policy '{name}'"
