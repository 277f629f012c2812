"""R and the chance of containment, from outbreaks that start with a few cases.

The early cohort is the first 100 people infected after the first cases (who are left out, since
nobody could have traced them). Each is followed until its infection is over, and R is their mean
number of offspring. Membership depends only on what happened before a person was infected, so the
ratio of the totals over outbreaks favours neither the small ones nor the large.

An outbreak is contained if it dies out within the limits of `[outbreaks]`. If there are none, it
must die out before the cohort is full.
"""

import math
from functools import partial

import numpy as np
import pandas as pd

from abm import Simulation, World
from abm.inspection import reaches_onset
from experiments.analysis.intervals import Estimate, chance_pct, jackknife, ratio
from experiments.execution.arms import Arm
from experiments.execution.jobs import Job
from experiments.execution.sample import Sample
from experiments.scenario.schema import Outbreaks, Scenario
from planner import Policy
from planner.settings import InputError

COHORT, COHORT_SHARE = 100, 0.1
"""The cohort is smaller where 100 people would be more than this share of the population."""
DEPLETED_SHARE = 0.15
"""An outbreak that infects this share of the susceptible is slowed by the lack of them."""
LONGEST_DAYS = 1095
CHECK_DAYS = 3
FEWEST_TO_RANK = 5
FIRST_CASE_STREAM = 100


def cohort_size(agents: int) -> int:
    return max(1, min(COHORT, int(COHORT_SHARE * agents)))


def _case_limit(design: Outbreaks, agents: int) -> float:
    """A contained outbreak has fewer cases than this, counting the first ones."""
    if design.has_limits:
        return design.max_cases or math.inf
    return design.first_cases + cohort_size(agents)


def _runs_late(simulation: Simulation, over_by_day: float) -> bool:
    """Whether an onset on or after that day is sure. A case with none counts by its infection."""
    world, cases = simulation.world, simulation.infections()
    onsets = cases["onset_day"]
    if not world.stages.onset_is_certain:
        onsets = onsets[reaches_onset(world, cases) & (onsets <= simulation.day)]
    day = over_by_day * (1 - 1e-6)  # A case's times have single precision.
    return bool((onsets >= day).any() or (cases["infected_day"] >= day).any())


def _verdict(simulation: Simulation, design: Outbreaks) -> bool | None:
    """Whether the outbreak is contained, or None while that is open."""
    if simulation.infections().size >= _case_limit(design, simulation.world.agents):
        return False
    if design.over_by_day is not None and _runs_late(simulation, design.over_by_day):
        return False
    return True if simulation.state().infected == 0 else None


def _go_on(simulation: Simulation) -> None:
    for _ in range(simulation.world.steps_in(CHECK_DAYS)):
        if not simulation.finished:
            simulation.step()


def _run_outbreak(
    design: Outbreaks, world: World, policy: Policy, replicate: int
) -> dict[str, float]:
    stream = np.random.default_rng([world.conditions.simulation.seed, replicate, FIRST_CASE_STREAM])
    people = stream.choice(world.agents, design.first_cases, replace=False).tolist()
    labels = [world.contacts.labels[person] for person in people]
    simulation = Simulation(world, policy, replicate, first_cases=labels, line_list=True)
    while (contained := _verdict(simulation, design)) is None and not simulation.finished:
        _go_on(simulation)
    full = design.first_cases + cohort_size(world.agents)
    while True:
        offspring, over = (column[:full] for column in simulation.offspring())
        if over.all() or simulation.finished:
            return {
                "cohort": offspring.size - design.first_cases,
                "offspring": offspring[design.first_cases :].sum(),
                "contained": bool(contained),
                "cases": simulation.infections().size,
                "cut_short": contained is None or not over.all(),
            }
        _go_on(simulation)


def outbreak_job(arm: Arm, outbreaks: int) -> Job:
    """The model's immune share stays immune, and no case comes from outside."""
    design, agents = arm.scenario.outbreaks, arm.scenario.population.agents
    if design.first_cases + cohort_size(agents) > agents:
        raise InputError(
            f"first_cases is {design.first_cases:,}, which leaves too few of the {agents:,} people "
            "to infect; lower it, or raise population.agents"
        )
    closed = arm.under({"disease.imports_per_day": 0, "simulation.days": LONGEST_DAYS})
    return Job(closed, range(outbreaks), trial=partial(_run_outbreak, design))


def outbreak_estimates(runs: pd.DataFrame, untraced: pd.DataFrame) -> dict[str, Estimate]:
    """`untraced` holds the outbreaks that had the same random streams, and no tracing."""
    counts = [table[["offspring", "cohort"]].to_numpy() for table in (runs, untraced)]
    traced_counts, _ = counts

    def cut_pct(totals: np.ndarray) -> np.ndarray:
        with_tracing, without = np.hsplit(totals, 2)
        return 100 * (1 - ratio(with_tracing) / ratio(without))

    return {
        "r": jackknife(ratio, traced_counts, (0, np.inf), of_events=True),
        "r_cut_pct": jackknife(cut_pct, np.hstack(counts), (-np.inf, 100), of_events=True),
        "contained_pct": chance_pct(runs["contained"]),
    }


def r_sample(runs: pd.DataFrame) -> Sample:
    """R to first order in each outbreak's counts, so that programmes can be paired."""
    cohort = runs["cohort"].mean() or 1.0
    r = runs["offspring"].mean() / cohort
    sample = Sample(r + (runs["offspring"] - r * runs["cohort"]) / cohort)
    if (runs["cohort"] > 0).sum() < FEWEST_TO_RANK:
        # Residuals about the R of so few outbreaks say next to nothing of its error.
        return sample.allowing(object(), 1 + r).allowing(object(), -1 - r)
    return sample


def depletion(scenario: Scenario, runs: pd.DataFrame) -> str | None:
    """A note, if an outbreak could count as contained because it ran short of people."""
    design, agents = scenario.outbreaks, scenario.population.agents
    immune = scenario.problem.start(scenario.parameters()).recovered
    susceptible = max(round((1 - immune) * agents) - design.first_cases, 0)
    most = _case_limit(design, agents)
    if math.isinf(most):
        most = runs["cases"][runs["contained"] > 0].to_numpy().max(initial=0)
    if most - design.first_cases <= DEPLETED_SHARE * susceptible:
        return None
    return (
        f"An outbreak of up to {most:,.0f} cases counts as contained, but only {susceptible:,} "
        "people are susceptible. Their depletion slows it, which flatters containment; raise "
        "population.agents, or set a low outbreaks.max_cases."
    )
