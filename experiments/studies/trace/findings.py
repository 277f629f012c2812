"""What a grid of tracing programmes showed, in sentences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import estimate, excludes, mean_of
from experiments.analysis.ranking import leaders, tied_with
from experiments.analysis.tradeoffs import trade_off_finding
from experiments.analysis.wording import containment_limits, outbreak_setting, policy_in_words
from experiments.execution.sample import Sample
from experiments.scenario.grid import describe
from experiments.scenario.schema import Scenario
from experiments.studies.trace.summary import Summary
from planner.costs import COST


class Ranks(NamedTuple):
    """Places in the grid: the leader, and then those that tie with it."""

    lowest_r: list[int]
    highest_r: list[int]
    highest_saving: list[int]
    saves_clearly: bool
    """Whether the highest saving is beyond chance, as the highest of so many."""


def rank_points(r: Sequence[Sample], savings: Sequence[Sample]) -> Ranks:
    saving = leaders(dict(enumerate(savings)), highest=True)
    clear = excludes(estimate(savings[saving[0]], len(savings)))
    by_place = dict(enumerate(r))
    return Ranks(leaders(by_place), leaders(by_place, highest=True), saving, clear)


def outside_tracing(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.split(".")[0] != "tracing"}


def programme(cells: dict[str, Any]) -> str:
    setting = outside_tracing(cells)
    own = {key.removeprefix("tracing."): cells[key] for key in cells if key not in setting}
    return describe(own) or "tracing"


def _percent(shown: str) -> str:
    mean, space, interval = shown.partition(" ")
    return f"{mean}%{space}{interval}"


def trace_findings(scenario: Scenario, summary: Summary, ranks: Ranks) -> list[str]:
    grid = summary["grid"]

    def ties(places: list[int]) -> str:
        return tied_with([describe(grid[k]["point"]) for k in places[1:]])

    strongest, weakest = grid[ranks.lowest_r[0]], grid[ranks.highest_r[0]]
    best = grid[ranks.highest_saving[0]]
    setting = outside_tracing(strongest["point"])
    untraced = next(entry for entry in summary["no_tracing"] if entry["point"] == setting)
    now, before = (
        {metric: with_interval(value, 3) for metric, value in entry["metrics"].items()}
        for entry in (strongest, untraced)
    )
    below_one = sum(
        bool(r["ci95"] and max(r["ci95"]) < 1) for r in (e["metrics"]["r"] for e in grid)
    )
    under = f"Under {policy_in_words(summary)}"
    lead = (
        f"{under}, R is {before['r']} without tracing, and with it "
        f"is lowest at {describe(strongest['point'])}: {now['r']}.{ties(ranks.lowest_r)}"
    )
    if untraced["metrics"]["r"]["mean"] is None:
        lead = f"{under}, even without tracing the first cases infected nobody, so R has no value."
    elif weakest is not strongest:
        highest = with_interval(weakest["metrics"]["r"], 3)
        lead += (
            f" It is highest at {describe(weakest['point'])}: {highest}."
            if len(ranks.highest_r) == 1
            else f" Over the grid it goes up to {highest}."
        )
        lead += f" R is clearly below 1 at {below_one:,} of {len(grid):,} points."
    saved = best["metrics"]["loss_saved"]
    what = "money" if scenario.loss == COST else "welfare"
    verdict = f"Tracing saves most {what}"
    if mean_of(saved) <= 0:
        verdict = f"At no point does tracing save {what} on average. It does best"
    elif not ranks.saves_clearly:
        verdict = f"Any saving of {what} may be chance. Tracing does best"
    where = outside_tracing(best["point"])
    bought = next(found for found in summary["trade_offs"] if found["point"] == where)
    outbreak = outbreak_setting(summary, "first_cases", strongest["point"])
    if limits := containment_limits(summary, strongest["point"]):
        outbreak += f", with {limits},"
    return [
        f"{lead} Brackets hold 95% intervals.",
        f"At {describe(strongest['point'])}, the chance of containing an outbreak of "
        f"{outbreak} is {_percent(now['contained_pct'])}, against "
        f"{_percent(before['contained_pct'])} without tracing. In a whole epidemic "
        f"{_percent(now['attack_pct'])} of people are infected, against "
        f"{_percent(before['attack_pct'])}, at the price of {now['quarantine_days_per_person']} "
        "days of quarantine a person.",
        f"{verdict} at {describe(best['point'])}: the saving is {with_interval(saved, 3)}, "
        f"in {scenario.loss_unit}.{ties(ranks.highest_saving)}",
        *trade_off_finding(
            bought, {programme(best["point"]): 0.0}, f" at {describe(where)}" if where else ""
        ),
    ]
