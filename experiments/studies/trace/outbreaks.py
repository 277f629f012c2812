"""R and the chance of containment, from outbreaks that start with a few cases.

The early cohort is the first 100 people infected after the first cases (who are left out, since
nobody could have traced them). Each is followed until its infection is over, and R is their mean
number of offspring. Membership depends only on what happened before a person was infected, so the
ratio of the totals over outbreaks favours neither the small ones nor the large.

An outbreak is contained if it dies out before the cohort is full.
"""

from functools import partial

import numpy as np
import pandas as pd

from abm import Simulation, World
from experiments.analysis.intervals import Estimate, chance_pct, jackknife, ratio
from experiments.execution.arms import Arm
from experiments.execution.jobs import Job
from planner import Policy
from planner.settings import InputError

COHORT, COHORT_SHARE = 100, 0.1
"""The cohort is smaller where 100 people would be more than this share of the population."""
LONGEST_DAYS = 1095
CHECK_DAYS = 4
FIRST_CASE_STREAM = 100


def cohort_size(agents: int) -> int:
    return max(1, min(COHORT, int(COHORT_SHARE * agents)))


def _run_outbreak(
    first_cases: int, world: World, policy: Policy, replicate: int
) -> dict[str, float]:
    stream = np.random.default_rng([world.conditions.simulation.seed, replicate, FIRST_CASE_STREAM])
    people = stream.choice(world.agents, first_cases, replace=False).tolist()
    labels = [world.contacts.labels[person] for person in people]
    simulation = Simulation(world, policy, replicate, first_cases=labels)
    full = first_cases + cohort_size(world.agents)
    while True:
        for _ in range(world.steps_in(CHECK_DAYS)):
            if not simulation.finished:
                simulation.step()
        offspring, over = (column[:full] for column in simulation.offspring())
        if over.all() or simulation.finished:
            return {
                "cohort": offspring.size - first_cases,
                "offspring": offspring[first_cases:].sum(),
                "contained": over.all() and offspring.size < full,
                "cut_short": not over.all(),
            }


def outbreak_job(arm: Arm, outbreaks: int, first_cases: int) -> Job:
    """Everyone else starts susceptible, and no case comes from outside."""
    agents = arm.scenario.population.agents
    if first_cases + cohort_size(agents) > agents:
        raise InputError(
            f"first_cases is {first_cases:,}, which leaves too few of the {agents:,} people to "
            "infect; lower it, or raise population.agents"
        )
    closed = arm.under({"disease.imports_per_day": 0, "simulation.days": LONGEST_DAYS})
    return Job(closed, range(outbreaks), trial=partial(_run_outbreak, first_cases))


def outbreak_estimates(runs: pd.DataFrame, untraced: pd.DataFrame) -> dict[str, Estimate]:
    """`untraced` holds the outbreaks that had the same random streams, and no tracing."""
    counts = [table[["offspring", "cohort"]].to_numpy() for table in (runs, untraced)]
    traced_counts, _ = counts

    def cut_pct(totals: np.ndarray) -> np.ndarray:
        with_tracing, without = np.hsplit(totals, 2)
        return 100 * (1 - ratio(with_tracing) / ratio(without))

    return {
        "r": jackknife(ratio, traced_counts, (0, np.inf)),
        "r_cut_pct": jackknife(cut_pct, np.hstack(counts), (-np.inf, 100)),
        "contained_pct": chance_pct(runs["contained"]),
    }
