"""The sequential decomposition: from the mean field to a realistic population, step by step.

All steps have common random numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from abm.settings import NaturalHistory, Observing, Testing
from experiments.analysis.intervals import estimate, excludes
from experiments.analysis.ranking import leaders
from experiments.execution.arms import watching
from experiments.execution.jobs import Job, Outcome, simulate_named
from experiments.execution.measures import unfollowed
from experiments.execution.runner import Runner
from experiments.execution.sample import Sample
from experiments.scenario.schema import Scenario
from experiments.studies.validate.gaps import systematic_gap, total_gap
from experiments.studies.validate.pair import Pair
from experiments.studies.validate.summary import AgainstMeanField, Decomposition, Step
from planner.settings import InputError

LATENT_DAYS, DURATION_SHAPE = 3, 4
MEASURES = "measures that the mean field lacks"


@dataclass(frozen=True)
class Feature:
    """Something that the papers leave out."""

    name: str
    keys: tuple[str, ...]
    """Without these keys, a scenario does not have it."""
    present: bool
    stand_in: dict[str, Any]
    """What the decomposition adds if the scenario does not have it."""
    plain: dict[str, Any] = field(default_factory=dict)
    """What takes the place of those keys that cannot just be removed."""


def _usual_history(scenario: Scenario) -> dict[str, Any]:
    """Only what the model lacks: these keys would override a latent stage or a shape of its own."""
    system, added = scenario.problem.system(scenario.parameters()), {}
    if not (system and system.latent.any()):
        added["disease.latent_days"] = LATENT_DAYS
    if not (system and any(part.shape > 1 for part in system.parts)):
        added["disease.duration_shape"] = DURATION_SHAPE
    return added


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
            scenario.disease.replace(match_growth=False) != NaturalHistory(),
            _usual_history(scenario),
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


def features_of(pair: Pair) -> list[Feature]:
    """The scenario's, and then those of the information that the policy acts on."""
    scenario = pair.agents.scenario
    found = features(scenario)
    if pair.feedback:
        blurred = scenario.observation != Observing()
        found.append(Feature("late or surveyed state", ("observation",), blurred, {}))
    if pair.reads_reports:
        # A policy would go blind without the share and delay of the diagnoses that are taken out.
        # Dispersion multiplies a day's count, so it does not fade as the population grows.
        smooth = watching(scenario).surveillance.replace(dispersion=None)
        plain = {"surveillance": smooth.model_dump(mode="json", exclude_defaults=True)}
        rough = scenario.surveillance != smooth
        by_diagnosis = scenario.surveillance.case_share != smooth.case_share
        name = "reports of diagnoses" if by_diagnosis else "noise in reports"
        found.append(Feature(name, ("surveillance",), rough, {}, plain))
    if unfollowed(pair.agents):
        found.append(Feature(MEASURES, (), True, {}))
    return found


def without(left_out: list[Feature]) -> dict[str, Any]:
    """The changes that take these features out of a scenario."""
    return {key: feature.plain.get(key) for feature in left_out for key in feature.keys}


class Addition(NamedTuple):
    """One step of the decomposition, before it is run."""

    name: str
    source: str
    """Where its settings come from."""
    job: Job


def _additions(pair: Pair, replicates: range, notes: list[str]) -> list[Addition]:
    every = features_of(pair)
    values, whole, pair = without(every), pair, pair.followed()
    additions = [Addition("finite population", "the scenario's", pair.job(values, replicates))]
    for feature in every:
        if not (feature.present or feature.stand_in):
            continue
        added = {} if feature.present else feature.stand_in
        fuller = {key: value for key, value in values.items() if key not in feature.keys} | added
        try:
            job = (whole if feature.name == MEASURES else pair).job(fuller, replicates)
            job.arm.scenario.world()
        except InputError as error:
            notes.append(f"The sequential decomposition has no step for {feature.name}: {error}.")
            continue
        typed = (f"{key}={str(value).lower()}" for key, value in added.items())
        source = ", ".join(typed) or "the scenario's"
        values = fuller
        additions.append(Addition(feature.name, source, job))
    return additions


def against_mean_field(pair: Pair, outcome: Outcome) -> AgainstMeanField:
    (compared, gaps), loss = pair.comparable(outcome), pair.agents.scenario.loss
    return {
        "loss": estimate(outcome.runs[loss]),
        "loss_gap": estimate(compared[loss] - pair.forecast[loss]),
        "attack_pct": estimate(outcome.runs["attack_pct"]),
        "total_gap_pct": total_gap(gaps, pair.widest_gap_pct),
        "systematic_gap_pct": systematic_gap(gaps, pair.widest_gap_pct),
    }


def largest_changes(changes: Mapping[str, Sample]) -> list[str]:
    """The largest in either direction, and those that tie with it. None if all could be chance."""
    if not any(excludes(estimate(change, len(changes))) for change in changes.values()):
        return []
    sizes = {name: change * (-1 if change.mean() < 0 else 1) for name, change in changes.items()}
    return leaders(sizes, highest=True)


def study_decomposition(
    pair: Pair, as_written: Outcome, runner: Runner | None, notes: list[str]
) -> Decomposition:
    """The scenario's own runs serve for one of the steps, unless a stand-in precedes it."""
    scenario, runs = pair.agents.scenario, len(as_written.runs)
    additions = _additions(pair, range(runs), notes)
    departures = [feature.name for feature in features_of(pair) if feature.present]
    jobs, outcomes = {addition.name: addition.job for addition in additions}, {}
    _, *added = jobs
    if added[: len(departures)] == departures:
        outcomes[additions[len(departures)].name] = as_written
    left = {name: job for name, job in jobs.items() if name not in outcomes}
    outcomes |= simulate_named(left, runner, "Decomposition")

    changes: dict[str, Sample] = {}
    before: Sample | float = pair.forecast[scenario.loss]
    for name in jobs:
        losses = outcomes[name].runs[scenario.loss]
        changes[name] = losses - before
        before = losses
    steps: list[Step] = [
        {
            "rung": name,
            "settings": source,
            "step": estimate(changes[name]),
            **against_mean_field(pair, outcomes[name]),
        }
        for name, source, _ in additions
    ]
    return {"ladder": steps, "ladder_runs": runs, "largest_steps": largest_changes(changes)}
