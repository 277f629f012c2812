"""The account of costs as every study reports it, and the notes that go with it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict

import pandas as pd

from abm.simulation import vaccine_day
from experiments.analysis.formatting import listed, number
from experiments.analysis.intervals import Estimate, estimate
from experiments.analysis.wording import CONFINED, ECONOMIC, SOURCES, STILL_INFECTED, THINGS
from experiments.execution.arms import Arm
from experiments.execution.runs import Runs
from experiments.scenario.schema import Scenario
from planner.costs import COST, OWN_PRICES, PRICE_OF, QUANTITIES, Costs, loss_in_words

ACCOUNT = (*QUANTITIES, CONFINED, OWN_PRICES, ECONOMIC, COST, STILL_INFECTED)
PROGRAMME = ("tests_per_person", "interviews_per_person", "notices_per_person", "doses_per_person")
DEFAULT_PRICES = Costs()
BOUGHT = set(PRICE_OF.values()) - {"death"}
"""The prices that a study judges by its runs. Small ones may have no death by chance alone."""


class Prices(TypedDict):
    values: dict[str, float]
    given: list[str]
    """The keys that differ from their defaults."""


class Measured(NamedTuple):
    """The mean of each metric under one policy in one world."""

    scenario: Scenario
    means: Mapping[str, float]

    @classmethod
    def of(cls, scenario: Scenario, runs: Runs) -> "Measured":
        return cls(scenario, {name: runs[name].mean() for name in (*ACCOUNT, scenario.loss)})


def mean_field_metrics(arm: Arm) -> dict[str, float]:
    """Where a vaccine comes at random, the average over the dates that the replicates drew."""
    world, count = arm.scenario.world(), arm.scenario.simulation.replicates
    last_day = world.steps * world.step_days
    drawn = (min(vaccine_day(world, replicate), last_day) for replicate in range(count))
    dates = Counter(world.steps_in(day) * world.step_days for day in drawn)
    scores = pd.DataFrame(arm.score(arm.mean_field(day)) for day in dates)
    return dict(scores.mul([times / count for times in dates.values()], axis=0).sum())


def account_estimates(runs: Runs) -> dict[str, Estimate]:
    return {name: estimate(runs[name]) for name in ACCOUNT}


def prices_of(scenario: Scenario) -> Prices:
    values = dict(scenario.costs)
    given = [key for key, value in values.items() if value != getattr(DEFAULT_PRICES, key)]
    return {"values": values, "given": given}


def account_notes(measured: Sequence[Measured]) -> list[str]:
    notes = _caveats(measured) + _uncharged(measured) + _illustrative(measured)
    if any(scenario.costs.discount_per_year for scenario, _ in measured):
        notes.append(
            "Costs are discounted, but counts of deaths are not. So a policy that delays deaths "
            "can be dominated in those counts, and yet cost least."
        )
    return notes + idle_prices(measured)


def _caveats(measured: Sequence[Measured]) -> list[str]:
    by_paper = (each for each in measured if each.scenario.loss in set(each.means) - {COST})
    found = (scenario.problem.caveat(means[scenario.loss]) for scenario, means in by_paper)
    return list(dict.fromkeys(filter(None, found)))


def _uncharged(measured: Sequence[Measured]) -> list[str]:
    most: dict[str, float] = {}
    for scenario, means in measured:
        if scenario.loss != COST:
            charged = scenario.problem.charges(scenario.parameters())
            for name in PROGRAMME:
                if means[name] > 0 and name not in charged:
                    most[name] = max(means[name], most.get(name, 0.0))
    if not most:
        return []
    free = [f"{THINGS[name]} (up to {number(used, 2)} a person)" for name, used in most.items()]
    first = measured[0].scenario
    whose = "model's" if first.problem.system(first.parameters()) else "paper's"
    loss = f"{whose} {loss_in_words(first.problem.loss)}"
    return [
        f"The {loss} charges nothing for {listed(free)}. {COST} does; to rank by "
        'it, set rank_by = "costs".'
    ]


def _illustrative(measured: Sequence[Measured]) -> list[str]:
    keys = dict.fromkeys(
        f"costs.{key}"
        for name, key in PRICE_OF.items()
        for scenario, means in measured
        if scenario.loss == COST and means[name] and key not in SOURCES
        if getattr(scenario.costs, key) == getattr(DEFAULT_PRICES, key)
    )
    if not keys:
        return []
    return [f"The cost rests on an illustrative default for {listed(list(keys))}; set your own."]


def idle_prices(measured: Sequence[Measured]) -> list[str]:
    """A note on each price that was set, and of which nothing was bought."""
    given = {key for scenario, _ in measured for key in prices_of(scenario)["given"]}
    return [
        f"costs.{key} has no effect here, as there are no {THINGS[name]}."
        for name, key in PRICE_OF.items()
        if key in given and key in BOUGHT and not any(means[name] for _, means in measured)
    ]
