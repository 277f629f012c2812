"""What each policy buys and what it uses, and the values of a life at which it costs least."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
import pandas as pd

from experiments.analysis.formatting import listed, number, rounded
from experiments.analysis.intervals import (
    Estimate,
    clear_sign,
    columns,
    estimate,
    mean_of,
    no_estimate,
    ratio_of_means,
)
from experiments.analysis.wording import (
    CONFINED,
    DEATHS,
    DOMINATED,
    ECONOMIC,
    EXTENDED,
    FRONTIER,
    TESTS,
    more_or_fewer,
)
from experiments.execution.runs import Runs
from experiments.execution.sample import Sample
from planner.costs import COST, Costs

WIN_WIN = "saves lives and costs less"
VERDICTS = {
    (1, -1): WIN_WIN,
    (1, 0): "saves lives at no clear cost",
    (1, 1): "saves lives at a cost",
    (0, -1): "costs less; no clear effect on deaths",
    (0, 0): "no clear difference",
    (0, 1): "costs more; no clear effect on deaths",
    (-1, -1): "loses lives and costs less",
    (-1, 0): "loses lives for no clear saving",
    (-1, 1): "loses lives and costs more",
}
"""By the clear sign of the deaths averted, and of the extra economic cost."""

ByPolicy = Mapping[str, Runs]
"""Equal replicates have common random numbers."""


class TradeOff(TypedDict):
    """One policy. What is averted or extra is paired with the baseline."""

    deaths_per_100k: Estimate
    economic_cost_per_person: Estimate
    deaths_averted_per_100k: Estimate
    extra_days_confined_per_person: Estimate
    extra_tests_per_person: Estimate
    extra_economic_cost_per_person: Estimate
    cost_per_death_averted: Estimate
    """Empty unless deaths are clearly averted, and empty if money is clearly saved as well."""
    verdict: str
    standing: str
    """On the frontier of mean deaths and mean economic cost, or how it is dominated."""


class Cheapest(TypedDict):
    """What has the lowest mean cost from some value of a life, up to the next entry's."""

    names: list[str]
    """Several policies, if they tie exactly."""
    from_value_of_life: Estimate
    """It has no interval where the deaths cannot be told from those of the entry before."""


class TradeOffs(TypedDict):
    baseline: str
    policies: dict[str, TradeOff]
    cheapest: list[Cheapest] | None
    """None if deaths are discounted and have no price, as the runs then say nothing of when."""


class TradeOffsAt(TradeOffs):
    """Those at one point of a grid."""

    point: dict[str, Any]


class Place(NamedTuple):
    cost: float
    deaths: float


def trade_offs(runs: ByPolicy, baseline: str, prices: Sequence[Costs]) -> TradeOffs:
    """`prices` holds those of every replicate, or one set for them all."""
    places = {name: Place(own[ECONOMIC].mean(), own[DEATHS].mean()) for name, own in runs.items()}
    on_frontier = set(itertools.chain(*frontier(places)))

    def standing(name: str) -> str:
        if name in on_frontier:
            return FRONTIER
        own, others = places[name], set(places.values()) - {places[name]}
        beaten = any(other.cost <= own.cost and other.deaths <= own.deaths for other in others)
        return DOMINATED if beaten else EXTENDED

    policies = {name: _trade_off(own, runs[baseline], standing(name)) for name, own in runs.items()}
    policies[baseline]["verdict"] = "baseline"
    return {"baseline": baseline, "policies": policies, "cheapest": _cheapest(runs, prices)}


def _trade_off(own: Runs, baseline: Runs, standing: str) -> TradeOff:
    averted, extra = (baseline[DEATHS] - own[DEATHS]) / 100, own[ECONOMIC] - baseline[ECONOMIC]
    extra_cost = estimate(extra)
    lives, money = clear_sign(estimate(averted)), clear_sign(extra_cost)
    has_price = lives > 0 and money >= 0
    return {
        "deaths_per_100k": estimate(1000 * own[DEATHS]),
        "economic_cost_per_person": estimate(own[ECONOMIC]),
        "deaths_averted_per_100k": estimate(100_000 * averted),
        "extra_days_confined_per_person": estimate(own[CONFINED] - baseline[CONFINED]),
        "extra_tests_per_person": estimate(own[TESTS] - baseline[TESTS]),
        "extra_economic_cost_per_person": extra_cost,
        "cost_per_death_averted": ratio_of_means(extra, averted) if has_price else no_estimate(),
        "verdict": VERDICTS[lives, money] if extra_cost["ci95"] else "one run cannot tell",
        "standing": standing,
    }


def frontier(places: Mapping[str, Place]) -> list[list[str]]:
    """Those that minimise cost + v x deaths, as v rises from 0. Exact ties share an entry."""
    # Means of the same counts in another order differ in their last digits.
    evened = {name: Place(*(float(f"{x:.12g}") for x in at)) for name, at in places.items()}
    corners = [min(evened.values())]
    while safer := [at for at in evened.values() if at.deaths < corners[-1].deaths]:
        cost, deaths = corners[-1]
        corners.append(
            min(safer, key=lambda at: ((at.cost - cost) / (deaths - at.deaths), -at.cost))
        )
    return [[name for name, at in evened.items() if at == corner] for corner in corners]


def _discounted_deaths(own: Runs, prices: Sequence[Costs]) -> Sample | None:
    """For each person: what the value of a life multiplies in the cost."""
    if not any(each.discount_per_year for each in prices):
        return own[DEATHS] / 100
    value_of_life = np.array([each.death for each in prices])
    if not value_of_life.all():
        return None
    priced = own[COST] - own[ECONOMIC]
    return replace(priced / value_of_life.mean(), values=priced.values / value_of_life)


def _cheapest(runs: ByPolicy, prices: Sequence[Costs]) -> list[Cheapest] | None:
    deaths = {}
    for name, own in runs.items():
        if (discounted := _discounted_deaths(own, prices)) is None:
            return None
        deaths[name] = discounted
    corners = frontier({n: Place(runs[n][ECONOMIC].mean(), deaths[n].mean()) for n in runs})
    entries: list[Cheapest] = [{"names": corners[0], "from_value_of_life": estimate([0.0])}]
    for (before, *_), names in itertools.pairwise(corners):
        extra = runs[names[0]][ECONOMIC] - runs[before][ECONOMIC]
        value = ratio_of_means(extra, deaths[before] - deaths[names[0]])
        entries.append({"names": names, "from_value_of_life": value})
    return entries


def trade_off_tables(
    compared: Iterable[tuple[Mapping[str, Any], TradeOffs]],
) -> dict[str, pd.DataFrame]:
    """Each comparison comes with the cells that say where it was made."""
    rows, ranges = [], []
    for cells, found in compared:
        for policy, entry in found["policies"].items():
            head = {**cells, "policy": policy, "against": found["baseline"]}
            head |= {"verdict": entry["verdict"], "standing": entry["standing"]}
            rows += [
                {**head, "metric": metric, **columns(cast(Estimate, value))}
                for metric, value in entry.items()
                if isinstance(value, dict)
            ]
        ranges += [
            {**cells, "policy": name, **columns(step["from_value_of_life"])}
            for step in found["cheapest"] or ()
            for name in step["names"]
        ]
    numbers = dict.fromkeys(columns(no_estimate()), float)
    tables = {"trade_offs": rows, "value_of_life": ranges}
    return {name: pd.DataFrame(cells).astype(numbers) for name, cells in tables.items() if cells}


def trade_off_finding(found: TradeOffs, losses: Mapping[str, float], where: str = "") -> list[str]:
    """One sentence on the baseline's rival with the lowest of `losses`, if it has a rival."""
    rivals = [name for name in found["policies"] if name != found["baseline"] and name in losses]
    if not rivals:
        return []
    name = min(rivals, key=losses.__getitem__)
    entry = found["policies"][name]
    if entry["deaths_averted_per_100k"]["ci95"] is None or _is_baseline_again(entry):
        return []
    return [
        f"Against '{found['baseline']}'{where}, '{name}' {_bargain(entry)}{_range(found, name)}."
    ]


def _is_baseline_again(entry: TradeOff) -> bool:
    changes = (entry["deaths_averted_per_100k"], entry["extra_economic_cost_per_person"])
    return all(change["mean"] == change["sd"] == 0 for change in changes)


def _bargain(entry: TradeOff) -> str:
    averted = entry["deaths_averted_per_100k"]
    deaths = f"{number(abs(mean_of(averted)), 3)} deaths per 100,000"
    uses = {
        CONFINED: entry["extra_days_confined_per_person"],
        TESTS: entry["extra_tests_per_person"],
    }
    used = [more_or_fewer(mean_of(use), name) for name, use in uses.items() if clear_sign(use)]
    means = f", with {listed(used)}" if used else ""
    if entry["verdict"] == WIN_WIN:
        return f"both saves lives and costs less: it averts {deaths}{means}"
    if clear_sign(averted) > 0:
        price = rounded(entry["cost_per_death_averted"])
        return f"averts {deaths} at a cost of {price} each{means}"
    return (
        f"adds {deaths}{means}" if clear_sign(averted) else f"has no clear effect on deaths{means}"
    )


def _range(found: TradeOffs, name: str) -> str:
    """The values of a life at which `name` costs least."""
    if found["cheapest"] is None:
        return ""
    steps, lead = found["cheapest"], "; at the scenario's other prices it"
    place = next((k for k, step in enumerate(steps) if name in step["names"]), None)
    if place is None:
        return f"{lead} is not the cheapest at any value of a life, on the means of these runs"
    ends = {"above": steps[place : place + 1] if place else [], "below": steps[place + 1 :][:1]}
    limits = [
        f"{side} {_limit(step['from_value_of_life'])}" for side in ends for step in ends[side]
    ]
    if not limits:
        return f"{lead} is the cheapest at any value of a life, on the means of these runs"
    return f"{lead} is the cheapest if a life is valued {listed(limits)}"


def _limit(value: Estimate) -> str:
    shown = rounded(value | {"ci95": None})
    return shown if value["ci95"] else f"{shown} (which may be chance)"
