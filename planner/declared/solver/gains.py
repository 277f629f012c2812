"""The feedback policy's gains, from a Riccati sweep back along the plan."""

import numpy as np

from planner.declared.controls import Plan
from planner.declared.equations import integrate, substeps
from planner.declared.feedback import Feedback, Gains, braking_peak
from planner.declared.solver.dynamics import Dynamics
from planner.declared.solver.program import Optimum, Program
from planner.strata.groups import DEAD, VACCINATED
from planner.trajectory import Floats

LEAST_CURVATURE = 0.1
"""Of the loss in a lockdown, where the loss is 1 a day. It bounds the gains. With less the policy
chases noise, and with more it is slow to answer a faster epidemic."""
BOUND_GIVE, CAP_GIVE = 0.04, 0.02
"""A lockdown's bound and a cap act as springs, whose multipliers double when they are passed by
these shares. Stiffer ones cost more under noise. Softer ones let deaths pass their cap, and count
on lockdowns that are not allowed."""
CEILING_ROOM = 2e-3
"""The share by which the load may pass its cap before the policy brakes. The plan itself passes it
a little between days."""


def _sweep(program: Program, optimum: Optimum, scale: float) -> tuple[Floats, Floats]:
    """The slopes [interval, lockdown, state] and the slack, with the doses held to the plan."""
    dynamics, known = program.dynamics, optimum.multipliers
    states, lockdowns = dynamics.states, dynamics.controls.lockdowns
    lengths, width = np.diff(program.days), states + lockdowns
    jacobian, hessian, loads = program.about(optimum)
    value = np.zeros((states, states))
    if dynamics.caps_deaths:
        value[-1, -1] = known.last[-1] / CAP_GIVE
    slopes, slack = np.zeros((lengths.size, lockdowns, states)), np.zeros((lengths.size, lockdowns))
    for k in reversed(range(lengths.size)):
        motion, checks = jacobian[k, :states, :width], jacobian[k, states:-1, :width]
        whole = hessian[k, :width, :width] + motion.T @ value @ motion
        whole += checks.T * (loads[k] / CAP_GIVE) @ checks
        cross = whole[states:, :states]
        sizes, axes = np.linalg.eigh(whole[states:, states:])
        least = LEAST_CURVATURE * scale * lengths[k] / program.days[-1]
        own = axes * np.maximum(abs(sizes), least) @ axes.T
        level = optimum.plan.levels[k, :lockdowns]
        held = known.bounds[k, :lockdowns] * lengths[k] * (abs(level - 0.5) > 0.499)
        gain = -np.linalg.solve(own + np.diag(abs(held) / BOUND_GIVE), cross)
        value = whole[:states, :states] + cross.T @ gain
        value = (value + value.T) / 2
        # Each lockdown's best answer to the state and to the others', were it free.
        slopes[k] = gain - (own @ gain + cross) / own.diagonal()[:, None]
        slack[k] = held / own.diagonal() * (level == level.round())
    return slopes, slack


def _gains(program: Program, optimum: Optimum | None, scale: float, stocks: Floats) -> Gains:
    dynamics, lockdowns = program.dynamics, program.dynamics.controls.lockdowns
    lengths = np.diff(program.days)
    reading = dynamics.read_from.astype(float)
    reading[:, :, VACCINATED] = 0
    per_head = 1 / dynamics.system.law.shares[dynamics.places[1]]
    if dynamics.caps_deaths:
        reading = np.append(reading, np.zeros_like(reading[:1]), 0)
        per_head = np.append(per_head, 1)
        reading[-1, :, DEAD] = 1
    reading = reading.reshape(len(reading), -1)
    slopes = np.zeros((lengths.size, lockdowns, dynamics.states))
    slack = np.zeros((lengths.size, lockdowns))
    if optimum and lockdowns:
        with np.errstate(all="ignore"):
            slopes, slack = _sweep(program, optimum, scale)
        sizes = stocks[program.days[:-1]].reshape(lengths.size, -1) @ reading.T
        units = np.where(dynamics.logged, 1 / np.maximum(sizes, 1e-6 / per_head), per_head)
        slopes *= np.where(dynamics.cases, 1.0, units)[:, None]
    order = np.argsort(~dynamics.cases, kind="stable")
    daily = np.repeat(slopes[:, :, order], lengths, axis=0).astype(np.float32)
    return Gains(reading[order], int(dynamics.cases.sum()), daily, np.repeat(slack, lengths, 0))


def _half_days(dynamics: Dynamics, levels: Floats) -> Floats:
    """The stocks under daily `levels`. On whole days they are exactly the mean field's."""
    system, controls = dynamics.system, dynamics.controls
    path, steps = [system.start.layers], substeps(system.fastest_per_day, 1.0)
    for level in levels:
        given = system.law, path[-1], controls.lockdown(level), controls.doses(level)
        path += [integrate(*given, days, steps)[0] for days in (0.5, 1.0)]
    return np.array(path)[:, 0].copy()


def feedback(program: Program, plan: Plan, optimum: Optimum | None, loss: float) -> Feedback:
    """`optimum` is the plan's, on this `program`. Without one there are no gains."""
    dynamics, levels = program.dynamics, plan.daily
    system, controls = dynamics.system, dynamics.controls
    stocks, ceilings = _half_days(dynamics, levels), None
    if dynamics.caps_load:
        days = zip(stocks[:-1:2], levels, strict=True)
        peaks = [braking_peak(system, controls, *day, 1.0) for day in days]
        cap = system.declaration.max_hospital_load or 0.0
        ceilings = np.maximum(peaks, cap) * (1 + CEILING_ROOM)
    gains = _gains(program, optimum, max(loss, 1e-4), stocks[::2])
    return Feedback(system, controls, levels, stocks, gains, ceilings)
