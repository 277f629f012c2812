"""Is each solver's policy as good as the best of many simple schedules, on random parameters?"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from experiments import Runner
from experiments.execution.journal import Arrays
from planner import Constant, InputError, Orders, Policy, Schedule
from planner.model import Model
from planner.registry import get_model
from planner.settings import Settings
from planner.trajectory import Trajectory

SETS = 200
MOST_EXCESS = 0.005
MOST_WARNED = 0.05
NO_LOSS = 1e-6
"""An excess is a share of the best schedule's loss, or of this if that is smaller."""

START_SHARES = (0.0, 0.001, 0.02, 0.1, 0.25, 0.5)
"""Besides day 0, a schedule starts when these shares of the unmitigated wave have gone."""
LENGTHS = (0.25, 0.5, 1.0, 2.0, 4.0, math.inf)
"""As multiples of the time that the middle 90% of that wave takes."""
REFINEMENTS = 40
"""The most runs spent on moving the best schedule's dates."""
RIVALS_ON_AVERAGE = 15

Values = dict[str, Any]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _one_of(rng: Generator, *options: object) -> object:
    return options[rng.integers(len(options))]


def _lockdown_values(rng: Generator) -> Values:
    days, infected = _log_uniform(rng, 1, 25), _log_uniform(rng, 1e-4, 0.05)
    return {
        "infectious_days": days,
        "transmission_per_day": _log_uniform(rng, 1.1, 10) / days,
        "fatality": _log_uniform(rng, 0.001, 0.05),
        "fatality_slope": rng.uniform(0, 0.2),
        "interest_per_year": _log_uniform(rng, 0.01, 0.1),
        "cure_per_year": _log_uniform(rng, 0.2, 3),
        "max_lockdown": rng.uniform(0.3, 1),
        "effectiveness": rng.uniform(0.2, 1),
        "value_of_life": _log_uniform(rng, 5, 150),
        "antibody_test": _one_of(rng, True, False),
        "initial_infected": infected,
        "initial_susceptible": (1 - infected) * rng.uniform(0.85, 1),
    }


def _vaccine_values(rng: Generator) -> Values:
    days, infected = _log_uniform(rng, 1, 25), _log_uniform(rng, 1e-4, 0.05)
    arrival = _log_uniform(rng, 0.01, 0.1)
    return {
        "infectious_days": days,
        "r0": _log_uniform(rng, 1.1, 10),
        "diagnosed_share": rng.uniform(0.03, 0.3),
        "deaths_per_diagnosed_week": _log_uniform(rng, 0.03, 0.4) * 7 / days,
        "waning_per_week": _log_uniform(rng, 1e-4, 3e-3),
        "death_capacity_per_week": _log_uniform(rng, 1e-4, 2e-3),
        "death_cost": _log_uniform(rng, 500, 15_000),
        "weight_below_capacity": _one_of(rng, 0.0, rng.uniform(0, 1)),
        "subsistence_share": rng.uniform(0.1, 0.6),
        "vaccination_per_week": _log_uniform(rng, 0.02, 0.3),
        "vaccination_cost": _one_of(rng, 0.0, _log_uniform(rng, 10, 1000)),
        "vaccine_arrival_per_week": arrival,
        "vaccine_week": 1 / arrival,
        "initial_infected": infected,
        "initial_susceptible": 1 - infected,
    }


def _timing_values(rng: Generator) -> Values:
    """The regimes without a planner seek no optimum, and are left out."""
    return {
        "regime": _one_of(rng, "susceptible", "infected", "broad", "passports"),
        "infectious_days": _log_uniform(rng, 1, 25),
        "r0": _log_uniform(rng, 1.1, 10),
        "effectiveness": rng.uniform(0.1, 0.95),
        "fatality": _log_uniform(rng, 0.001, 0.05),
        "initial_infected": _log_uniform(rng, 1e-6, 0.01),
        "fit_to_work_share": rng.uniform(0, 1),
        "income_per_year": _log_uniform(rng, 5000, 150_000),
        "replacement_rate": rng.uniform(0.4, 0.95),
        "remote_work_share": rng.uniform(0, 0.6),
        "transfer_share": rng.uniform(0, 0.4),
        "labour_tax": rng.uniform(0, 0.4),
        "discount_factor_per_year": rng.uniform(0.9, 0.99),
        "interest_per_year": _log_uniform(rng, 0.005, 0.05),
        "repayment_week": rng.uniform(50, 800),
    }


def _testing_values(rng: Generator) -> Values:
    """This model moves a week at a time, so its fastest disease lasts a week."""
    days, symptoms = _log_uniform(rng, 7, 25), rng.uniform(0.05, 0.7)
    unknown_weeks = 1 / (1 - (1 - 7 / days) * (1 - symptoms))
    at_work, home_weight = _log_uniform(rng, 1.1, 10) / unknown_weeks, rng.uniform(0.03, 0.4)
    return {
        "regime": _one_of(rng, "lockdown", "untargeted", "test", "isolate"),
        "antibody_test": _one_of(rng, True, False),
        "infection_law": _one_of(rng, "linear", "meetings"),
        "infectious_days": days,
        "symptoms_per_week": symptoms,
        "work_transmission_per_week": at_work,
        "home_transmission_per_week": at_work * _log_uniform(rng, 0.003, 0.3),
        "signal_if_susceptible": _log_uniform(rng, 0.001, 0.2),
        "signal_if_infected": _one_of(rng, *rng.uniform(0.05, 1, 4).tolist(), 1.0),
        "fatality": _log_uniform(rng, 0.001, 0.05),
        "sick_productivity": rng.uniform(0.4, 1),
        "substitution_elasticity": _log_uniform(rng, 0.3, 8),
        "work_weight": 1 - home_weight,
        "home_weight": home_weight,
        "test_cost": _log_uniform(rng, 0.3, 30),
        "test_cost_curvature": rng.uniform(0, 2),
        "treatment_cost": _log_uniform(rng, 0.5, 30),
        "death_cost": _log_uniform(rng, 0.5, 200),
        "discount_factor_per_week": 1 - _log_uniform(rng, 0.001, 0.03),
        "initial_unknown_infected": _log_uniform(rng, 1e-4, 0.05),
        "horizon_weeks": int(rng.integers(20, 105)),
    }


def _groups_values(rng: Generator) -> Values:
    """Without caps, which a simple schedule would break."""
    groups, days = int(rng.integers(1, 5)), _log_uniform(rng, 3, 25)
    contacts = {name: rng.uniform(0, 3, (groups, groups)) for name in ("home", "work", "other")}
    infected = _log_uniform(rng, 1e-4, 0.05)
    return {
        "population_share": rng.uniform(0.1, 1, groups),
        "contacts": contacts,
        "output_by_setting": _one_of(rng, None, {"work": 0.8, "other": 0.2}),
        "lockdown_class": rng.integers(groups, size=groups).tolist(),
        "latent_days": _one_of(rng, 0.0, rng.uniform(1, 7)),
        "infectious_days": days,
        "transmission_per_day": _log_uniform(rng, 1.2, 10) / days,
        "fatality": [_log_uniform(rng, 1e-4, 0.1) for _ in range(groups)],
        "fatality_rise": rng.uniform(0, 10),
        "max_lockdown": rng.uniform(0.3, 1),
        "effectiveness": rng.uniform(0.2, 1),
        "antibody_test": _one_of(rng, True, False),
        "wage": rng.uniform(0.1, 1, groups),
        "working_years": rng.uniform(0, 40, groups),
        "value_of_life": _log_uniform(rng, 5, 150),
        "horizon_days": int(rng.integers(100, 550)),
        "doses_per_day": _one_of(rng, 0.0, _log_uniform(rng, 0.001, 0.03)),
        "vaccine_start_day": rng.uniform(0, 100),
        "initial_infected": infected,
        "initial_susceptible": (1 - infected) * rng.uniform(0.85, 1),
    }


def _depths(model: Model[Any], params: Any) -> list[Orders]:
    deepest = model.max_lockdown(params)
    return [model.lockdown(params, share * deepest) for share in (0.2, 0.4, 0.6, 0.8, 1.0)]


def _full_depth(model: Model[Any], params: Any) -> list[Orders]:
    """The timing model's planner has a switch."""
    return [model.lockdown(params, 1.0)]


def _depths_and_signals(model: Model[Any], params: Any) -> list[Orders]:
    locked = [model.lockdown(params, depth) for depth in (0.0, 0.15, 0.3, 0.5, 0.7, 0.9)]
    if params.regime == "lockdown":
        return locked[1:]
    field = "isolate" if params.regime == "isolate" else "test"
    return [each._replace(**{field: share}) for each in locked for share in (0.0, 0.3, 1.0)][1:]


class Design(NamedTuple):
    draw: Callable[[Generator], Values]
    levels: Callable[[Model[Any], Any], list[Orders]]
    """The orders that a schedule may hold: only such as the planner could give."""
    sets: int = SETS


DESIGNS = {
    "lockdown": Design(_lockdown_values, _depths),
    "testing": Design(_testing_values, _depths_and_signals),
    "vaccine": Design(_vaccine_values, _depths),
    "timing": Design(_timing_values, _full_depth),
    "groups": Design(_groups_values, _depths, sets=25),
}


class Spell(NamedTuple):
    """One level of orders between two dates, with no policy outside them."""

    orders: Orders
    start_day: float
    end_day: float

    def policy(self) -> Policy:
        return Schedule([self.start_day, self.end_day], [self.orders, 0.0])


def _grid(unmitigated: Trajectory, levels: list[Orders], step: float) -> Iterator[Spell]:
    days, gone = unmitigated["day"], np.cumsum(unmitigated["new_infections"])
    # Where immunity wanes, later waves would stretch the first one's dates.
    gone = np.minimum(gone, 1 - unmitigated["susceptible"].min())
    *starts, rise, fall = days[np.searchsorted(gone / gone[-1], (*START_SHARES, 0.05, 0.95))]
    lengths = {max(step, step * np.round(times * (fall + step - rise) / step)) for times in LENGTHS}
    for orders, start, length in itertools.product(levels, sorted(set(starts)), sorted(lengths)):
        yield Spell(orders, float(start), float(start + length))


def schedule_losses(model: Model[Any], params: Settings, days: float) -> dict[Spell, float]:
    """Those of the grid, and of moving the winner's dates in ever smaller steps."""
    step = model.period_days or 1.0
    unmitigated = model.mean_field(params, Constant(), days=days)

    def loss(spell: Spell) -> float:
        return model.score(params, model.mean_field(params, spell.policy(), days=days))[model.loss]

    grid = _grid(unmitigated, DESIGNS[model.name].levels(model, params), step)
    losses = {spell: loss(spell) for spell in grid}
    best, most = min(losses, key=losses.__getitem__), len(losses) + REFINEMENTS
    move = step * math.ceil((min(best.end_day, days) - best.start_day) / step / 4)
    while move >= step and len(losses) < most:
        for earlier, later in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            near = Spell(best.orders, best.start_day + earlier * move, best.end_day + later * move)
            if 0 <= near.start_day < near.end_day and near not in losses:
                losses[near] = loss(near)
        before, best = best, min(losses, key=losses.__getitem__)
        if best == before:
            move = step * (move // step // 2)
    idle = Spell(model.lifted(params), 0.0, math.inf)
    return losses | {idle: model.score(params, unmitigated)[model.loss]}


def random_params(name: str, seed: int) -> Settings:
    return get_model(name).params.parse(DESIGNS[name].draw(np.random.default_rng(seed)))


def _excess(loss: Any, best: Any) -> Any:
    return (loss - best) / np.maximum(np.abs(best), NO_LOSS)


def _trial(name: str, seed: int) -> Arrays:
    """One parameter set. The solver may refuse it."""
    model, params, began = get_model(name), random_params(name, seed), time.process_time()
    try:
        solution = model.solution(params)
    except InputError:
        return {"refused": np.array(1.0)}
    days = float(solution.path["day"][-1])
    found = {
        kind: model.score(params, model.mean_field(params, policy, days=days))[model.loss]
        for kind, policy in (("feedback", solution.policy), ("plan", solution.plan))
    }
    losses = schedule_losses(model, params, days)
    found["schedule"] = min(losses.values())
    found["hindsight"] = _excess(found["feedback"], found["schedule"])
    if found["hindsight"] > MOST_EXCESS and model.objective:
        # A schedule that was picked for one vaccine date knows more than the planner does.
        rivals = sorted(losses, key=losses.__getitem__)[:RIVALS_ON_AVERAGE]
        found["schedule"] = min(model.objective(params, each.policy()) for each in rivals)
        found["feedback"] = model.objective(params, solution.policy)
        found["plan"] = model.objective(params, solution.plan)
    found |= {"refused": 0, "warned": bool(solution.warnings)}
    found["seconds"] = time.process_time() - began
    return {key: np.array(float(value)) for key, value in found.items()}


def against_schedules(name: str, seeds: range, runner: Runner) -> pd.DataFrame:
    """A row for each seed, with each policy's excess over the best schedule as a share of it."""
    trials = runner.map([partial(_trial, name, seed) for seed in seeds], name)
    table = pd.DataFrame([{k: float(v) for k, v in each.items()} for each in trials], index=seeds)
    for kind in ("feedback", "plan"):
        table[f"{kind}_excess"] = _excess(table[kind], table["schedule"])
    return table


def report(name: str, runner: Runner) -> bool:
    sets = DESIGNS[name].sets
    table = against_schedules(name, range(sets), runner)
    solved = table[table["refused"] == 0]
    print(f"{len(solved)} of {sets} sets solved, in {solved['seconds'].sum():.0f} CPU seconds")
    for kind in ("feedback", "plan"):
        excess = solved[f"{kind}_excess"]
        print(
            f"{kind}: worst excess {excess.max():.3%} (seed {excess.idxmax()}), median "
            f"{excess.median():.3%}; {(excess > MOST_EXCESS).sum()} over {MOST_EXCESS:.1%}"
        )
    if (beaten := solved["hindsight"][solved["hindsight"] > MOST_EXCESS]).size:
        print(f"{beaten.size} judged on average; on the set date, up to {beaten.max():.1%} worse")
    warned = solved["warned"].mean()
    print(f"warned on {warned:.1%}")
    # A plan is the policy's orders for one date, and makes no claim to suit the others.
    worst = max(solved["feedback_excess"].max(), solved["plan_excess"].drop(beaten.index).max())
    return bool(worst <= MOST_EXCESS and warned <= MOST_WARNED and len(solved) == sets)
