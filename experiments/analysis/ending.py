"""What follows the end of a run, and whether it could decide a ranking."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from abm import Simulation, World
from experiments.analysis.account import Measured
from experiments.analysis.formatting import listed, number
from experiments.analysis.wording import DEATHS, STILL_INFECTED
from experiments.execution.arms import Arm
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.measures import starts
from experiments.execution.runner import Runner
from experiments.scenario.schema import Scenario
from planner import Policy
from planner.costs import COST, loss_in_words
from planner.measures.timetable import confines_for_ever
from planner.trajectory import Trajectory

INSTANT_DAYS = 1e-4
FOLLOWED_RUNS, FOLLOWED_DAYS = 4, 730
NEGLIGIBLE_SHARE = 0.03
FEW_INFECTED_PCT = 0.01
CASE_STOCKS = ("infected", "known_infected", "latent", "treated", "hospital_load")


class Afterwards(TypedDict):
    """What would be added to one policy's means if its runs went on with the orders lifted."""

    runs_followed: int
    deaths_pct: float
    cost_per_person: float
    welfare_loss: float
    """0 for a loss with no end date, which has counted it already."""


def loss_so_far(world: World, path: Trajectory) -> float:
    """The model's welfare loss, were the epidemic and all orders to end where `path` does.

    Some scores add a forecast from the path's last state and orders. One more instant, with no
    orders and nobody infected, leaves them nothing to forecast.
    """
    if len(path) == 1:
        return 0.0
    ending = np.repeat(path[-1:], 2)
    ending["at_work"] = 1 - ending["dead"]
    ending["day"][1] += INSTANT_DAYS
    ending["recovered"][1] += ending["infected"][1]
    for name in set(CASE_STOCKS) & set(path.dtype.names or ()):
        ending[name][1] = 0
    return world.model.score(world.params, np.append(path[:-1], ending))[world.model.loss]


def _what_follows(world: World, policy: Policy, replicate: int) -> dict[str, float]:
    simulation, model = Simulation(world, policy, replicate).run(), world.model
    run, longer = (
        model.metrics(world.params, path, world.conditions.costs)
        for path in (simulation.path(), simulation.path_after(FOLLOWED_DAYS))
    )
    return {
        "deaths_pct": longer[DEATHS] - run[DEATHS],
        "cost_per_person": longer[COST] - run[COST],
        "welfare_loss": 0.0 if model.endless else longer[model.loss] - run[model.loss],
    }


def follow_on(
    arms: Sequence[Arm], runs: Mapping[str, pd.DataFrame], runner: Runner | None
) -> dict[str, Afterwards]:
    """Continue the first few unfinished runs of each policy. They stand for all such runs."""
    jobs, shares = {}, {}
    for arm in arms:
        own = runs[arm.name]
        going = own.index[(own[STILL_INFECTED] > 0) | (arm.scenario.disease.imports_per_day > 0)]
        shares[arm.name] = len(going) / len(own)
        for k in going[:FOLLOWED_RUNS].tolist():
            jobs[arm.name, k] = Job(arm, range(k, k + 1), trial=_what_follows)
    outcomes = simulate_named(jobs, runner, "After the run") if jobs else {}

    def added(policy: str) -> Afterwards:
        rows = [outcome.metrics for (name, _), outcome in outcomes.items() if name == policy]

        def mean(metric: str) -> float:
            return shares[policy] * float(pd.concat(rows)[metric].mean()) if rows else 0.0

        return {
            "runs_followed": len(rows),
            "deaths_pct": mean("deaths_pct"),
            "cost_per_person": mean("cost_per_person"),
            "welfare_loss": mean("welfare_loss"),
        }

    return {arm.name: added(arm.name) for arm in arms}


def afterwards_notes(
    scenario: Scenario, runs: Mapping[str, pd.DataFrame], added: Mapping[str, Afterwards]
) -> list[str]:
    """How much the scores that stop with the run leave out, unless that is negligible."""
    model = scenario.problem
    loss = loss_in_words(model.loss)
    scores = {"cost": (COST, {name: own["cost_per_person"] for name, own in added.items()})}
    counts_more = any(abs(own["welfare_loss"]) > 1e-9 for own in added.values())
    if counts_more and scenario.loss != COST:
        scores[loss] = model.loss, {n: own["welfare_loss"] for n, own in added.items()}
    rises, rankings, matters = [], [], False
    for words, (metric, more) in scores.items():
        before = {name: float(own[metric].mean()) for name, own in runs.items()}
        after = {name: before[name] + more[name] for name in before}
        shares = {name: more[name] / abs(after[name]) if after[name] else 0.0 for name in before}
        most = max(shares, key=lambda name: abs(shares[name]))
        old, new = (sorted(runs, key=means.__getitem__) for means in (before, after))
        matters |= abs(shares[most]) > NEGLIGIBLE_SHARE or old[0] != new[0]
        rises.append(
            f"the {words} of '{most}' from {number(before[most], 3)} to {number(after[most], 3)}"
        )
        order = ", ".join(f"'{name}'" for name in new)
        rankings.append(f"by {words} would {'stand' if old == new else f'change to {order}'}")
    if not matters:
        return []
    note = (
        f"The epidemic outlasts the run. Up to {FOLLOWED_DAYS} more days with the orders lifted "
        f"would take {listed(rises)}, judging by up to {FOLLOWED_RUNS} runs of each policy."
    )
    if len(runs) > 1:
        note += f" The ranking {'; that '.join(rankings)}."
    if not (counts_more or model.endless or scenario.loss == COST):
        whose = "The" if model.system(scenario.parameters()) else "The paper's"
        note += f" {whose} {loss} stops at its own horizon, and so leaves all this out."
    return [note]


def later_loss_notes(
    runs: Mapping[str, pd.DataFrame], loss: str, in_run: Mapping[str, np.ndarray]
) -> list[str]:
    """For a loss with no end date. `in_run` is `loss_so_far` at the end of the first runs."""
    shares = []
    for name, so_far in in_run.items():
        whole = float(runs[name][loss].iloc[: len(so_far)].mean())
        if whole > 0 and (share := 1 - float(so_far.mean()) / whole) > NEGLIGIBLE_SHARE:
            shares.append(f"{share:.0%} under '{name}'")
    if not shares:
        return []
    return [f"The welfare loss has no end date. Of it, {listed(shares)} comes after the run."]


def standing_notes(arms: Sequence[Arm], paths: Mapping[str, Trajectory]) -> list[str]:
    """On the measures that are still in force as the mean fields end."""

    def stands(arm: Arm) -> bool:
        scenario, last = arm.scenario, paths[arm.name][-2]
        lifted = scenario.problem.lifted(scenario.parameters())
        return bool(last["home_unknown"] > lifted.home_unknown + NEGLIGIBLE_SHARE)

    measures = [f"the lockdown of '{arm.name}'" for arm in arms if stands(arm)]
    for arm in arms:
        costly = (m for m in arm.carried.measures if confines_for_ever(m) or m.cost_per_person_day)
        if any(m.to_day is None and not m.on and starts(arm, m) for m in costly):
            measures.append(f"a measure of '{arm.name}' that has no to_day")
    measures += ["screening"] * (arms[0].scenario.testing.screening_per_day > 0)
    if not measures:
        return []
    return [
        f"Runs end on day {arms[0].scenario.simulation.days:,g} with {listed(measures)} still in "
        f"force, so {COST} grows with simulation.days."
    ]


def unfinished_notes(measured: Sequence[Measured]) -> list[str]:
    """For the studies that continue no run."""
    scenario, means = max(measured, key=lambda each: each.means[STILL_INFECTED])
    if means[STILL_INFECTED] > FEW_INFECTED_PCT:
        going = f"with up to {number(means[STILL_INFECTED], 2)}% of people still infected"
    elif any(each.scenario.disease.imports_per_day for each in measured):
        going = "while cases are still being imported"
    else:
        return []
    loss = loss_in_words(scenario.problem.loss)
    scores = "The cost leaves" if scenario.problem.endless else f"The cost and the {loss} leave"
    return [f"Runs end {going}. {scores} out what follows; `run` measures how much that is."]
