"""The sequential decomposition: from the mean field to a realistic population, step by step.

All steps have common random numbers.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from abm.settings import NaturalHistory, Testing
from experiments.analysis.account import account_estimates
from experiments.analysis.intervals import estimate
from experiments.execution.jobs import Job, Outcome, simulate_named
from experiments.execution.runner import Runner
from experiments.scenario.schema import Scenario
from experiments.studies.validate.pair import Pair, systematic_gap, total_gap
from experiments.studies.validate.summary import AgainstMeanField, Decomposition, Step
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
    """What the decomposition adds if the scenario does not have it."""


def features(scenario: Scenario) -> list[Feature]:
    people = scenario.population
    own_contacts = people.contacts != "mixed" or people.transmission_per_contact_day is not None
    contact_keys = ("contacts", "layer_weights", "meetings_per_day", "transmission_per_contact_day")
    daily = Feature(
        "daily time",
        ("simulation.step_days", "simulation.continuous_time"),
        scenario.simulation.step_days is not None or scenario.simulation.continuous_time,
        {"simulation.continuous_time": True},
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


class Addition(NamedTuple):
    """One step of the decomposition, before it is run."""

    name: str
    source: str
    """Where its settings come from."""
    job: Job


def _additions(pair: Pair, replicates: range, notes: list[str]) -> list[Addition]:
    every = features(pair.agents.scenario)
    values = without(every)
    additions = [Addition("finite population", "the scenario's", pair.job(values, replicates))]
    for feature in every:
        if not (feature.present or feature.stand_in):
            continue
        added = {} if feature.present else feature.stand_in
        fuller = {key: value for key, value in values.items() if key not in feature.keys} | added
        try:
            job = pair.job(fuller, replicates)
            job.arm.scenario.world()
        except InputError as error:
            notes.append(f"The sequential decomposition has no step for {feature.name}: {error}.")
            continue
        typed = (f"{key}={str(value).lower()}" for key, value in added.items())
        source = ", ".join(typed) or "the scenario's"
        values = fuller
        additions.append(Addition(feature.name, source, job))
    return additions


def _against_mean_field(pair: Pair, outcome: Outcome) -> AgainstMeanField:
    gaps, loss = 100 * outcome.arrays["gap"] / pair.peak, pair.agents.scenario.loss
    return {
        "loss": estimate(outcome.metrics[loss]),
        "loss_gap": estimate(outcome.metrics[loss] - pair.forecast[loss]),
        "attack_pct": estimate(outcome.metrics["attack_pct"]),
        "total_gap_pct": total_gap(gaps),
        "systematic_gap_pct": systematic_gap(gaps),
    }


def study_decomposition(
    pair: Pair, runs: int, runner: Runner | None, notes: list[str]
) -> Decomposition:
    """The steps, and the scenario as written. That is a step only if no stand-in precedes it."""
    scenario, additions = pair.agents.scenario, _additions(pair, range(runs), notes)
    departures = [feature.name for feature in features(scenario) if feature.present]
    jobs = {addition.name: addition.job for addition in additions}
    _, *added = jobs
    if added[: len(departures)] == departures:
        as_written = additions[len(departures)].name
    else:
        as_written = "as written"
        jobs[as_written] = pair.job({}, range(runs))
    outcomes = simulate_named(jobs, runner, "Decomposition")

    steps: list[Step] = []
    before = pair.forecast[scenario.loss]
    for addition in additions:
        outcome = outcomes[addition.name]
        losses = outcome.metrics[scenario.loss]
        steps.append(
            {
                "rung": addition.name,
                "settings": addition.source,
                "step": estimate(losses - before),
                **_against_mean_field(pair, outcome),
            }
        )
        before = losses
    return {
        "mean_field": pair.forecast,
        "ladder": steps,
        "scenario": {
            "agents": scenario.population.agents,
            "runs": runs,
            "departures": departures,
            "account": account_estimates(outcomes[as_written].runs),
            **_against_mean_field(pair, outcomes[as_written]),
        },
    }
