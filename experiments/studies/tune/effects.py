"""Refusing a key that changes nothing, or only the prices, before any search begins."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from abm.mappings import Epidemic, epidemic_of
from experiments.scenario.schema import Scenario
from experiments.studies.tune.candidates import Candidate, Stage
from experiments.studies.tune.ranges import Range, only_policy, refusal
from planner import Constant
from planner.settings import InputError


def candidate_at(scenario: Scenario, values: dict[str, float], name: str) -> Candidate:
    return Candidate(name, only_policy(scenario.with_values(values)), values)


def refuse_prices(scenario: Scenario, ranges: Sequence[Range]) -> None:
    """A search would lower the loss by pricing the same epidemic more cheaply."""
    for span in ranges:
        if "params" in span.key.split(".") and _is_price(scenario, span):
            belief = f"policy.optimal.believes.{span.key.rpartition('.')[2]}"
            raise InputError(
                f"cannot search {span.key}: it sets how an epidemic is scored; to change what the "
                f"planner aims for, search {belief}"
            )


def _disease(epidemic: Epidemic) -> Hashable:
    """A declared model's system holds its prices too."""
    if (system := epidemic.system) is None:
        return epidemic
    arrays = (*system.law, system.start.layers, system.withdrawn, system.levers.doses_per_day)
    return replace(epidemic, system=None), tuple(np.asarray(each).tobytes() for each in arrays)


def _is_price(scenario: Scenario, span: Range) -> bool:
    """Whether a parameter leaves the disease as it is, and yet changes the loss of a fixed path."""
    model, given = scenario.problem, scenario.parameters()
    # Between them, these paths use everything that a loss may price.
    busy = model.lockdown(given, model.max_lockdown(given) / 2)._replace(test=0.5, isolate=0.5)
    paths = (
        model.mean_field(given, Constant()),
        model.mean_field(given, Constant(busy), vaccine_day=0),
    )
    diseases, losses = set(), set()
    for values in ({span.key: span.low}, {span.key: span.high}):
        if refusal(scenario, values):
            continue
        changed = scenario.with_values(values)
        params = changed.parameters(only_policy(changed).params)
        vaccine = model.vaccine_day(params, None), model.lifted(params).vaccination_per_week
        diseases.add((_disease(epidemic_of(model, params)), model.start(params), vaccine))
        losses.add(tuple(model.score(params, path)[model.loss] for path in paths))
    return len(diseases) == 1 and len(losses) > 1


def refuse_idle(training: Stage, ranges: Sequence[Range]) -> None:
    for span in ranges:
        if _is_idle(training, span, ranges):
            (policy,) = training.scenario.policies
            raise InputError(
                f"searching {span.key} from {span.low:g} to {span.high:g} changes nothing in this "
                f"scenario, under the policy {policy!r}; leave it out"
            )


def _is_idle(training: Stage, span: Range, ranges: Sequence[Range]) -> bool:
    """Whether its two ends give identical runs, wherever the other keys stand.

    One run usually shows a difference. All the training runs are needed to rule one out.
    """
    scenario, compared = training.scenario, False
    for replicates in (training.replicates[:1], training.replicates):
        probe = replace(training, label="Checking a key", replicates=replicates, runs={})
        for share in (0.5, 1.0, 0.0):
            rest = {other.key: other.at(share) for other in ranges}
            ends = [rest | {span.key: span.at(end)} for end in (0, 1)]
            if any(refusal(scenario, values) for values in ends):
                continue
            low, high = (candidate_at(scenario, values, "end") for values in ends)
            probe.run([low, high], skip_refused=True)
            if low in probe.runs and high in probe.runs:
                compared = True
                if not probe.runs[low].table.equals(probe.runs[high].table):
                    return False
    return compared
