"""From the mean field to a realistic population, one thing at a time and under the same luck."""

from dataclasses import dataclass
from typing import Any

from abm.settings import NaturalHistory, Testing
from experiments.analysis.intervals import estimate
from experiments.execution.jobs import Outcome, simulate
from experiments.execution.runner import Runner
from experiments.scenario.schema import Scenario
from experiments.studies.validate.pair import Pair, systematic_gap, total_gap
from planner.settings import InputError

LATENT_DAYS, DURATION_SHAPE = 3, 4


@dataclass(frozen=True)
class Feature:
    """Something that the papers leave out."""

    name: str
    keys: tuple[str, ...]
    """Without these keys, a scenario does not have it."""
    present: bool
    stand_in: dict[str, Any]
    """What the ladder adds if the scenario does not have it."""


def features(scenario: Scenario) -> list[Feature]:
    people = scenario.population
    own_contacts = people.contacts != "mixed" or people.transmission_per_contact_day is not None
    contact_keys = ("contacts", "layer_weights", "meetings_per_day", "transmission_per_contact_day")
    daily = Feature(
        "daily time",
        ("simulation.step_days",),
        scenario.simulation.step_days is not None,
        {"simulation.step_days": 1},
    )
    return [
        Feature(
            "persistent assignment",
            ("population.assignment",),
            people.assignment == "persistent",
            {"population.assignment": "persistent"},
        ),
        *([daily] if scenario.problem.period_days else []),
        Feature(
            "natural history",
            ("disease",),
            scenario.disease != NaturalHistory(),
            {"disease.latent_days": LATENT_DAYS, "disease.duration_shape": DURATION_SHAPE},
        ),
        Feature(
            "contact structure",
            ("town", "network", *(f"population.{key}" for key in contact_keys)),
            own_contacts,
            {"population.contacts": "town"},
        ),
        Feature(
            "testing, tracing and compliance",
            ("testing", "tracing", "population.compliance"),
            bool(scenario.tracing) or scenario.testing != Testing() or people.compliance < 1,
            {},
        ),
    ]


def without(left_out: list[Feature]) -> dict[str, Any]:
    """The changes that take these features out of a scenario."""
    return {key: None for feature in left_out for key in feature.keys}


def _rungs(pair: Pair, notes: list[str]) -> list[tuple[str, str, dict[str, Any]]]:
    """Each rung's name, the source of its settings, and its changes to the scenario."""
    every = features(pair.agents.scenario)
    values = without(every)
    rungs = [("finite population", "the scenario's", values)]
    for feature in every:
        if not (feature.present or feature.stand_in):
            continue
        added = {} if feature.present else feature.stand_in
        higher = {key: value for key, value in values.items() if key not in feature.keys} | added
        try:
            pair.agents.under(higher).scenario.world()
        except InputError as error:
            notes.append(f"The ladder has no rung for {feature.name}: {error}.")
            continue
        source = ", ".join(f"{key}={value}" for key, value in added.items()) or "the scenario's"
        values = higher
        rungs.append((feature.name, source, values))
    return rungs


def study_ladder(pair: Pair, runs: int, runner: Runner | None, notes: list[str]) -> dict[str, Any]:
    """The ladder, and the scenario as written. It is a rung only if no stand-in lies below it."""
    scenario, rungs = pair.agents.scenario, _rungs(pair, notes)
    departures = [feature.name for feature in features(scenario) if feature.present]
    on_ladder = [name for name, _, _ in rungs[1 : len(departures) + 1]] == departures
    changes = [values for _, _, values in rungs] + ([] if on_ladder else [{}])
    outcomes = simulate([pair.job(values, range(runs)) for values in changes], runner, "Ladder")
    loss = scenario.problem.loss
    forecast = pair.forecast[loss]

    def against_mean_field(outcome: Outcome) -> dict[str, Any]:
        gaps = 100 * outcome.arrays["gap"] / pair.peak
        return {
            "loss": estimate(outcome.metrics[loss]),
            "loss_gap": estimate(outcome.metrics[loss] - forecast),
            "attack_pct": estimate(outcome.metrics["attack_pct"]),
            "total_gap_pct": total_gap(gaps),
            "systematic_gap_pct": systematic_gap(gaps),
        }

    below = [forecast, *(outcome.metrics[loss] for outcome in outcomes)]
    ladder = [
        {"rung": name, "settings": source, "step": estimate(outcome.metrics[loss] - lower)}
        | against_mean_field(outcome)
        for (name, source, _), outcome, lower in zip(rungs, outcomes, below, strict=False)
    ]
    own = {"agents": scenario.population.agents, "runs": runs, "departures": departures}
    return {
        "mean_field": pair.forecast,
        "ladder": ladder,
        "scenario": own | against_mean_field(outcomes[len(departures) if on_ladder else -1]),
    }
