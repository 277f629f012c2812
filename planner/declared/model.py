"""The `Model` of any parameters that give a declaration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.control import name_of
from planner.declared import motion, orders, paths
from planner.declared.orders import DetailedOrders
from planner.declared.scoring import score
from planner.declared.system import system_of
from planner.model import Model, Solution
from planner.policy import GroupOrders, Observation, Orders, Policy, Schedule
from planner.settings import InputError, Settings
from planner.trajectory import Trajectory


@dataclass(frozen=True)
class DeclaredModel(Model[Any]):
    """Its states, orders and paths carry detail by group."""

    def checked(self, params: Any, policy: Policy, seen: Observation, answer: object) -> Orders:
        system = system_of(params)
        if not isinstance(answer, GroupOrders | DetailedOrders):
            answer = super().checked(params, policy, seen, answer)
        try:
            if isinstance(answer, GroupOrders):
                answer = orders.from_group_orders(system, answer)
            elif not isinstance(answer, DetailedOrders):
                answer = orders.for_all_groups(system, answer, orders.by_population(system))
            answer = orders.carried_out(system, answer)
        except InputError as error:
            raise InputError(
                f"the orders of the policy {name_of(policy)!r} on day {seen.day:g} cannot be "
                f"carried out: {error}"
            ) from None
        return super().checked(params, policy, seen, answer)

    def solve_near(self, params: Any, neighbour: Callable[[], Solution]) -> Solution:
        from planner.declared.solver import resolve_near

        return resolve_near(self, params, neighbour())

    def deepened(self, params: Any, given: Orders, factor: float) -> Orders:
        system = system_of(params)
        detail = orders.detail_of(system, given)
        deepest = np.maximum(system.levers.deepest[:, None], detail.lockdown)
        lockdown = np.minimum(factor * detail.lockdown, deepest)
        return orders.for_each_group(system, lockdown, detail.doses)

    def with_detail(self, params: Any, path: Trajectory, steps: Sequence[Any]) -> Trajectory:
        return paths.of_mean_field(system_of(params), path, steps)

    def plan_along(self, params: Any, path: Trajectory) -> Schedule:
        return paths.plan_along(system_of(params), path)


def _instruments(params: Any) -> dict[str, Orders]:
    """Schedules that the planner could have chosen. Under a cap they are no fair rivals."""
    system = system_of(params)
    deepest = float(system.levers.deepest.min())
    depths = () if system.caps else (deepest / 2, deepest)
    return {f"a lockdown of depth {d:.3g}": orders.at_depth(system, d) for d in depths}


def _charges(params: Any) -> tuple[str, ...]:
    return ("doses_per_person",) if system_of(params).prices.dose else ()


def declared_model(
    name: str, paper: str, params: type[Settings], transmission: tuple[str, ...]
) -> DeclaredModel:
    def solve(given: Any) -> Solution:
        from planner.declared.solver import solve  # CasADi is slow to import.

        return solve(model, given)

    model = DeclaredModel(
        name=name,
        paper=paper,
        params=params,
        loss="total_loss_pct",
        loss_unit="% of one year's output",
        start=lambda p: motion.state_of(system_of(p), system_of(p).start),
        horizon_days=lambda p: system_of(p).horizon_days,
        lockdown=lambda p, depth: orders.at_depth(system_of(p), depth),
        max_lockdown=lambda p: float(system_of(p).levers.deepest.max()),
        advance=lambda p, state, given, days: motion.advance(system_of(p), state, given, days),
        score=lambda p, path: score(system_of(p), path),
        solve=solve,
        vaccine_day=lambda p, draw: system_of(p).levers.first_dose_day,
        infectious_days=lambda p: system_of(p).infectious_days,
        transmission=transmission,
        severity=("value_of_life",),
        caps=lambda p: system_of(p).caps,
        diagnoses=lambda p, state, given, activity: (vars(activity)["diagnoses"], 0.0),
        charges=_charges,
        immunity_is_known=lambda p: p.antibody_test,
        instruments=_instruments,
        system=system_of,
    )
    return model
