"""The planning problem on one grid of days, as a nonlinear program by multiple shooting."""

import math
from typing import NamedTuple

import numpy as np

from planner.declared.controls import Days, Plan
from planner.declared.solver.dynamics import DEATHS, LOAD, LOSS, Dynamics
from planner.declared.solver.ipopt import Pattern, minimise
from planner.declared.solver.shooting import Shooting
from planner.declared.system import System
from planner.trajectory import Floats

TIE_BREAK = 1e-6
"""The price of a lockdown in the objective's units, so that a free and useless one is lifted."""
SMOOTHING = 0.03
"""The price of a squared daily change in a control. The loss is often slightly concave in the
lockdowns, and without this IPOPT would spend hundreds of steps on orders that flicker."""
USUAL_PACE_PER_DAY = 0.15
AT_BOUND = 1e-5
OPTIONS = {
    "tol": 1e-5,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-2,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_obj_change_tol": 1e-6,
    "acceptable_iter": 4,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "warm_start_init_point": "yes",
}


class Goal(NamedTuple):
    """Minimise the metric `least`, with each metric in `caps` at most that."""

    least: str
    caps: dict[str, float]
    scale: float = 1.0
    """The rough size of the loss."""


class Multipliers(NamedTuple):
    costates: Floats
    """[node, state]."""
    bounds: Floats
    load: Floats
    supply: Floats
    """These three have a row for each interval, and are for each of its days."""
    last: Floats
    """Of the bounds on the last node."""


class Optimum(NamedTuple):
    plan: Plan
    value: float
    """Of the goal's metric."""
    converged: bool
    nodes: Floats
    multipliers: Multipliers
    """In the units of the loss, or of the logarithm of another metric."""
    smoothing: float
    """What its changes were charged, in those units."""


def pace_per_day(system: System) -> float:
    """How fast an epidemic unfolds. One short stage does not make it fast."""
    days = system.law.shares @ system.stage_days @ ~system.withdrawn
    return max(system.r0, 1.0) / max(float(days), 1.0)


class Program:
    """The variables are each interval's node and controls, the last node and the load's ceiling.

    Each interval's constraints join it to the next, and keep to the ceiling and the supply.
    """

    def __init__(self, dynamics: Dynamics, days: Days, steps_per_time_scale: float) -> None:
        self.dynamics, self.days = dynamics, days
        self.shooting = Shooting(dynamics, days, steps_per_time_scale)
        controls, states, count = dynamics.controls, dynamics.states, len(days) - 1
        width, outputs = states + controls.size, self.shooting.outputs - 1
        self._lengths = np.diff(days)[:, None]
        self._size = count * width + states + 1
        self._inputs = np.arange(count * width).reshape(count, width)
        self._nodes = width * np.arange(count + 1)[:, None] + np.arange(states)
        self._levels = self._inputs[:, states:]
        self._doses = self._levels[:, controls.lockdowns :]
        rows = np.arange(count * (outputs + (controls.supply > 0))).reshape(count, -1)
        self._rows = rows.size
        self._joins, self._checks, self._supply = np.split(rows, [states, outputs], axis=1)
        self.jacobian_pattern = Pattern(
            (rows.size, self._size),
            (rows[:, :outputs, None], self._inputs[:, None]),
            (self._joins, self._nodes[1:]),
            (self._checks, self._size - 1),
            (self._supply, self._doses),
        )
        self._upper = np.triu_indices(width)
        corners = self._inputs[:, self._upper[0]], self._inputs[:, self._upper[1]]
        neighbours = self._levels[:-1], self._levels[1:]
        self.hessian_pattern = Pattern((self._size, self._size), corners, neighbours)
        slowness = min(1.0, USUAL_PACE_PER_DAY / pace_per_day(dynamics.system))
        self._stiffness = 4 * SMOOTHING * slowness**2 / (self._lengths[:-1] + self._lengths[1:])
        self._sloped = np.empty(0)

    def values(self, x: Floats) -> tuple[float, Floats]:
        outputs, states = self.shooting.values(x[self._inputs]), self.dynamics.states
        parts = [outputs[:, :states] - x[self._nodes[1:]], outputs[:, states:-1] - x[-1]]
        if self._supply.size:
            parts.append(x[self._doses].sum(axis=1, keepdims=True))
        objective = self._weight * outputs[:, -1].sum() + (self._linear * x).sum()
        return objective + self._roughness(x), np.hstack(parts).ravel()

    def _roughness(self, x: Floats) -> float:
        return float((self._stiffness * np.diff(x[self._levels], axis=0) ** 2).sum() / 2)

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        if not np.array_equal(x, self._sloped):
            self.shooting.values(x[self._inputs])
            jacobian, gradient = self.shooting.jacobian(), self._linear.copy()
            gradient[self._inputs] += self._weight * jacobian[:, -1]
            pull = self._stiffness * np.diff(x[self._levels], axis=0)
            gradient[self._levels[1:]] += pull
            gradient[self._levels[:-1]] -= pull
            fixed = -np.ones(self._joins.size + self._checks.size), np.ones(self._doses.size)
            self._slopes = gradient, self.jacobian_pattern.entries(jacobian[:, :-1], *fixed)
            self._sloped = x.copy()
        return self._slopes

    def curvature(self, x: Floats, weight: float, multipliers: Floats) -> Floats:
        self.shooting.values(x[self._inputs])
        loss = np.full(len(self._inputs), weight * self._weight)
        each = np.column_stack([multipliers[self._joins], multipliers[self._checks], loss])
        hessian, levels = self.shooting.derivatives(each)[1], self._levels[0]
        stiffness = np.tile(weight * self._stiffness, levels.size)
        hessian[1:, levels, levels] += stiffness
        hessian[:-1, levels, levels] += stiffness
        return self.hessian_pattern.entries(hessian[:, *self._upper], -stiffness)

    def outcome(self, plan: Plan) -> dict[str, float]:
        """The loss, and the capped metrics, of a plan on this grid."""
        dynamics = self.dynamics
        plan, nodes = dynamics.rollout(plan)
        with np.errstate(all="ignore"):
            outputs = self.shooting.values(np.hstack([nodes[:-1], plan.levels]))
        loads = np.exp(outputs[:, dynamics.states : -1])
        return {
            LOSS: float(outputs[:, -1].sum()),
            LOAD: 100 * float(loads.max(initial=dynamics.first_load_pct / 100)),
            DEATHS: 100 * math.exp(nodes[-1, -1]) if dynamics.caps_deaths else 0.0,
        }

    def solve(
        self, goal: Goal, guess: Plan, barrier: float, near: Optimum | None = None, most: int = 150
    ) -> Optimum:
        """The local optimum from `guess`. The smaller the first `barrier`, the nearer it stays."""
        self._aim_at(goal)
        push, dynamics = min(barrier, 0.01), self.dynamics
        # Spare doses go first. Otherwise all would be thinned, and the campaign would crawl.
        guess, _ = dynamics.stocks(guess.on(self.days))
        plan, nodes = dynamics.rollout(self._inside(guess.levels, push))
        if near and np.array_equal(near.plan.days, self.days):
            nodes[1:, ~dynamics.dosed] = near.nodes[1:, ~dynamics.dosed]
        x = np.zeros(self._size)
        x[self._nodes], x[self._levels] = nodes, plan.levels
        if goal.least == LOAD:
            x[-1] = math.log(self.outcome(plan)[LOAD] / 100) + barrier
        options = OPTIONS | {"mu_init": barrier, "max_iter": most}
        for name, size in (("bound_push", 1e-10), ("slack_bound_push", push)):
            options[name] = options[f"warm_start_{name}"] = size
        given = {"x0": x} | self._bounds(goal, nodes[0])
        if near is None:
            options["warm_start_init_point"] = "no"
        else:
            options["warm_start_mult_bound_push"] = push
            given |= self._warm_start(near)
        results, statistics = minimise(self, given, options)
        return self._optimum(goal, results, statistics["success"])

    def _inside(self, levels: Floats, push: float) -> Plan:
        """That far inside every limit on orders. As those are linear, IPOPT then stays inside."""
        controls, shares = self.dynamics.controls, self.dynamics.system.law.shares
        highest = controls.highest(self.days)
        levels, middle = np.minimum(levels, highest), highest / 2
        if controls.supply:
            doses, days = levels[:, controls.lockdowns :], self._lengths * controls.supply
            doses /= np.maximum(doses.sum(axis=1, keepdims=True), 1.0)
            doses /= np.maximum((days * doses).sum(axis=0) / shares, 1.0)
            middle[:, controls.lockdowns :] *= shares / max(days.sum(), 1.0)
        return Plan(self.days, levels + 2 * push * (middle - levels))

    def about(self, optimum: Optimum) -> tuple[Floats, Floats, Floats]:
        """Each interval's Jacobian, Lagrangian's Hessian and multipliers of the load."""
        shooting, known = self.shooting, optimum.multipliers
        shooting.values(np.hstack([optimum.nodes[:-1], optimum.plan.levels]))
        loads = np.tile(known.load * self._lengths / max(shooting.checks, 1), shooting.checks)
        each = np.column_stack([known.costates, loads, np.ones(len(loads))])
        return *shooting.derivatives(each), loads

    def _aim_at(self, goal: Goal) -> None:
        """The objective is about 1 a day, so that one barrier suits every problem."""
        horizon = float(self.days[-1])
        self._unit = horizon / goal.scale if goal.least == LOSS else horizon
        self._weight = self._unit * (goal.least == LOSS)
        self._linear, self._sloped = np.zeros(self._size), np.empty(0)
        self._linear[self._levels[:, : self.dynamics.controls.lockdowns]] = (
            TIE_BREAK * self._lengths
        )
        if goal.least != LOSS:
            self._linear[-1 if goal.least == LOAD else -2] = horizon

    def _bounds(self, goal: Goal, first: Floats) -> dict[str, Floats]:
        dynamics = self.dynamics
        low, high = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        low[self._levels], high[self._levels] = 0.0, dynamics.controls.highest(self.days)
        # Bounds that no path reaches, but which keep a trial step from absurd states.
        high[self._nodes] = np.where(dynamics.logged, 1.0, 1.5)
        high[self._nodes[-1, dynamics.dosed]] = 1.0
        low[self._nodes[0]] = high[self._nodes[0]] = first
        lower, upper = np.full(self._rows, -np.inf), np.zeros(self._rows)
        lower[self._joins], upper[self._supply] = 0.0, 1.0
        if goal.least == LOAD:
            at_first = dynamics.first_load_pct / 100
            low[-1] = math.log(at_first) if at_first else -np.inf
        elif LOAD in goal.caps:
            low[-1] = high[-1] = math.log(goal.caps[LOAD] / 100)
        else:
            low[-1] = high[-1] = 0.0
            upper[self._checks] = np.inf
        if DEATHS in goal.caps:
            high[-2] = math.log(goal.caps[DEATHS] / 100)
        return {"lbx": low, "ubx": high, "lbg": lower, "ubg": upper}

    def _warm_start(self, near: Optimum) -> dict[str, Floats]:
        days, known = near.plan.days, near.multipliers

        def spread(daily: Floats) -> Floats:
            return np.asarray(Plan(days, daily).on(self.days).levels * self._lengths)

        bounds, rows = np.zeros(self._size), np.zeros(self._rows)
        bounds[self._levels], bounds[self._nodes[-1]] = spread(known.bounds), known.last
        costates = [np.interp(self.days[1:], days[1:], each) for each in known.costates.T]
        rows[self._joins], rows[self._supply] = np.transpose(costates), spread(known.supply)
        rows[self._checks] = spread(known.load) / max(self.shooting.checks, 1)
        return {"lam_x0": self._unit * bounds, "lam_g0": self._unit * rows}

    def _optimum(self, goal: Goal, results: dict[str, Floats], converged: bool) -> Optimum:
        x, bounds, rows = results["x"], results["lam_x"] / self._unit, results["lam_g"] / self._unit
        with np.errstate(all="ignore"):
            value = self.shooting.values(x[self._inputs])[:, -1].sum()
            if goal.least != LOSS:
                value = 100 * np.exp(x[-1 if goal.least == LOAD else -2])
        levels = np.clip(x[self._levels], 0.0, 1.0)
        levels = np.where(abs(levels - levels.round()) < AT_BOUND, levels.round(), levels)
        multipliers = Multipliers(
            costates=rows[self._joins],
            bounds=bounds[self._levels] / self._lengths,
            load=rows[self._checks].sum(axis=1, keepdims=True) / self._lengths,
            supply=rows[self._supply] / self._lengths,
            last=bounds[self._nodes[-1]],
        )
        plan, smoothing = Plan(self.days, levels), self._roughness(x) / self._unit
        return Optimum(plan, float(value), converged, x[self._nodes], multipliers, smoothing)
