"""The tables `by_age`, `by_group` and `by_layer`: a run's totals in parts, with intervals."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from abm import Simulation, World, breakdown
from abm.breakdown import ATTACK, CONFINED, DEATHS, SPLITS, Split
from experiments.analysis.intervals import columns, estimate
from experiments.execution.runs import Runs
from experiments.execution.sample import Rare, Sample
from experiments.execution.unseen import LATER_WAVE
from experiments.studies import by_group

PREFIX = "count of "
LAYER = "layer"

Cell = tuple[str, str]
"""A band, a group or a layer, and a metric."""
Value: TypeAlias = Sample | float
"""Over the runs, or the same whatever happens."""


def _column(quantity: str, place: int) -> str:
    return f"{PREFIX}{quantity} {place}"


def counts(simulation: Simulation) -> dict[str, float]:
    """Numbers, and not arrays, so that the stand-ins for outcomes that runs miss have them too."""
    world, found = simulation.world, {}
    if world.contacts.ages is not None:
        found = {split.rate: each for split, each in simulation.age_counts().items()}
    if world.system:
        totals = by_group.totals(world.system, simulation.path())
        found |= {split.rate: world.agents * each for split, each in totals.items()}
    if breakdown.has_layers(world):
        found[LAYER] = simulation.layer_counts()
    return {
        _column(quantity, place): count
        for quantity, each in found.items()
        for place, count in enumerate(each.tolist())
    }


def without_counts(runs: Runs) -> Runs:
    return runs.only([name for name in runs if not name.startswith(PREFIX)])


def _single_events(runs: Runs, split: Split) -> dict[Hashable, Rare]:
    """One person more or fewer in a band or a layer, wherever the whole run could have that."""
    if split.total == CONFINED.total:
        size = runs.epidemic.infectious_days * runs.table[str(split.total)].any()
    else:
        size = 1.0 if split.total else runs.table["doses_per_person"].any()
    events = runs[str((DEATHS if split.total == DEATHS.total else ATTACK).total)].rare
    return {
        event: each._replace(shift=math.copysign(size, each.shift))
        for event, each in events.items()
        if each.adds and size
    }


def _sample(runs: Runs, column: str, split: Split, people: int, usual_share: float) -> Sample:
    """Of a count among `people`. With no event to go by, it has `usual_share` of the total."""
    sample, world = runs[column], _world(runs)
    rare = {**sample.rare, **_single_events(runs, split)}
    if split.total and LATER_WAVE in rare:
        # This one comes from the mean field, which has no ages or layers.
        total = runs[split.total] * (world.agents / split.scale)
        share = sample.mean() / total.mean() if sample.mean() else usual_share
        wave = total.rare[LATER_WAVE]
        rare[LATER_WAVE] = wave._replace(shift=share * wave.shift)
    repeats = split.total == CONFINED.total or (split.total and runs.epidemic.waning_per_day)
    return replace(sample, within=(0.0, math.inf if repeats else people), rare=rare)


def _world(runs: Runs) -> World:
    return runs.arms[0].scenario.world()


def _of_ages(runs: Runs) -> dict[Cell, Value]:
    world = _world(runs)
    sizes = breakdown.heads(world.contacts.age_bands).tolist()
    return _of_people(runs, breakdown.band_names(world), sizes, SPLITS)


def _of_groups(runs: Runs) -> dict[Cell, Value]:
    world = _world(runs)
    if not (world.system and (members := world.contacts.groups)):
        return {}
    return _of_people(runs, world.system.layout.groups, members.sizes.tolist(), by_group.SPLITS)


def _of_people(
    runs: Runs, names: Sequence[str], sizes: Sequence[int], splits: Sequence[Split]
) -> dict[Cell, Value]:
    world = _world(runs)
    cells: dict[Cell, Value] = {}
    for place, (band, size) in enumerate(zip(names, sizes, strict=True)):
        cells[band, breakdown.POPULATION] = 100 * size / world.agents
        for split in splits:
            count = _sample(runs, _column(split.rate, place), split, size, size / world.agents)
            cells[band, split.rate] = count * split.scale / size if size else math.nan
            if split.total:
                cells[band, split.part] = count * split.scale / world.agents if size else 0.0
    return cells


def _share_pct(part: Sample, whole: Sample) -> Value:
    """Of all the runs together, so that one that dies out counts for little.

    The values are the jackknife's pseudo-values. A rare outcome counts by its first-order effect.
    """
    if not whole.mean():
        return math.nan
    share = part.mean() / whole.mean()
    influence = (part - whole * share) / whole.mean()
    values, others = influence.values, whole.values.sum() - whole.values
    if (others > 0).all():
        without_each = (part.values.sum() - part.values) / others
        values = (len(part) - 1) * (without_each.mean() - without_each)
    return 100 * replace(influence, values=share + values, within=(0.0, 1.0))


def _of_layers(runs: Runs) -> dict[Cell, Value]:
    world = _world(runs)
    if not breakdown.has_layers(world):
        return {}
    cells: dict[Cell, Value] = {}
    sources, layers = breakdown.sources(world), len(world.contacts.layer_names)
    table = runs.table[[_column(LAYER, place) for place in range(len(sources))]]
    attack = runs[str(ATTACK.total)] * (world.agents / 100)
    infections = replace(attack, values=table.iloc[:, : layers + 1].sum(axis=1))
    for event, each in attack.rare.items():
        if each.adds:  # One more infection may be in a given layer, or in another.
            infections = infections.allowing((event, "elsewhere"), each.shift)
    for place, (source, column) in enumerate(zip(sources, table.columns, strict=True)):
        if place > layers:
            cells[source, ATTACK.part] = 100 * float(table[column].mean()) / world.agents
            continue
        count = _sample(runs, column, ATTACK, world.agents, 1 / layers)
        cells[source, ATTACK.part] = count * 100 / world.agents
        cells[source, breakdown.INFECTIONS_SHARE] = _share_pct(count, infections)
    return cells


def _columns(value: Value) -> dict[str, float | None]:
    return columns(estimate(value if isinstance(value, Sample) else [value, value]))


def _difference(value: Value, baseline: Value) -> Value:
    if isinstance(value, Sample) and isinstance(baseline, Sample):
        return value - baseline
    if isinstance(value, Sample) or isinstance(baseline, Sample):
        return math.nan
    return value - baseline


def breakdown_tables(runs: Mapping[str, Runs], baseline: str) -> dict[str, pd.DataFrame]:
    """`runs` hold the `counts`. A population with no ages, groups or layers has no such table."""
    tables = {}
    for name, key, cells_of in (
        ("by_age", "age_band", _of_ages),
        ("by_group", "group", _of_groups),
        ("by_layer", LAYER, _of_layers),
    ):
        cells, rows = {policy: cells_of(own) for policy, own in runs.items()}, []
        for policy, own in cells.items():
            for (place, metric), value in own.items():
                usual = cells[baseline].get((place, metric), math.nan)
                level, change = _columns(value), _columns(_difference(value, usual))
                if metric == breakdown.INFECTIONS_SHARE:
                    level["sd"] = None  # Pseudo-values are no runs.
                rows.append(
                    {
                        "policy": policy,
                        key: place,
                        "metric": metric,
                        **level,
                        "against": baseline,
                        "difference": change["mean"],
                        "difference_low": change["low"],
                        "difference_high": change["high"],
                    }
                )
        if rows:
            tables[name] = pd.DataFrame(rows)
    return tables
