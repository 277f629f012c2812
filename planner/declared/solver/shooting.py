"""Runge-Kutta steps across all intervals of a plan at once, with exact derivatives.

CasADi differentiates the rates, which are sparse. The chain rule through the steps is dense, and
matrix products do it about ten times faster than symbols would.
"""

import math

import numpy as np

from planner.declared.controls import Days
from planner.declared.solver.dynamics import FLOOR, LEAK, Dynamics, for_many
from planner.trajectory import Floats

RUNGE_KUTTA = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))
"""Each stage's weight, and how far ahead it puts the next."""
MOST_CHECKS = 7


class Shooting:
    """Takes each interval's node and controls to its outputs: the next node, the logarithm of any
    capped load at some times on the way, and the interval's discounted loss."""

    def __init__(self, dynamics: Dynamics, days: Days, steps_per_time_scale: float) -> None:
        self.dynamics, self.days = dynamics, days
        system, lengths, states = dynamics.system, np.diff(days), dynamics.states
        self.steps = math.ceil(steps_per_time_scale * lengths.max() * system.fastest_per_day)
        self.checks = min(self.steps, MOST_CHECKS) * dynamics.caps_load
        step_days = lengths / self.steps
        middles = days[:-1] + step_days * (np.arange(self.steps)[:, None] + 0.5)
        self._spans = np.tile(step_days[:, None], (self.steps, 1, states + 1))
        self._spans[:, :, -1] *= np.exp(-system.prices.discount_per_day * middles)

        # What the states and the loss at the end of each step add to the outputs.
        self.outputs = states + self.checks + 1
        self._reading = {self.steps - 1: np.zeros((self.outputs, states + 1))}
        self._reading[self.steps - 1][:states, :states] = dynamics.leaking
        self._reading[self.steps - 1][-1, -1] = 1
        for check in range(self.checks):
            step = (check + 1) * self.steps // self.checks - 1
            reading = self._reading.setdefault(step, np.zeros((self.outputs, states + 1)))
            reading[states + check, :states] = dynamics.load + LEAK * dynamics.cases
        self._logged = np.concatenate([dynamics.logged, np.ones(self.checks, bool), [False]])
        self._rates, self._jacobian, self._gradient, self._hessian = (
            for_many(each, lengths.size)
            for each in (dynamics.rates, dynamics.jacobian, dynamics.gradient, dynamics.hessian)
        )
        self._inputs: Floats = np.empty(0)
        self._values: Floats = np.empty(0)

    def values(self, inputs: Floats) -> Floats:
        """[interval, output]. The derivatives are then those at these `inputs`."""
        if np.array_equal(inputs, self._inputs):
            return self._values
        states = self.dynamics.states
        point = inputs.copy()
        np.exp(inputs[:, :states], out=point[:, :states], where=self.dynamics.logged)
        now = np.column_stack([point[:, :states], np.zeros(len(point))])
        self._points, read = [], np.zeros((len(point), self.outputs))
        for step, span in enumerate(self._spans):
            following = now.copy()
            for weight, ahead in RUNGE_KUTTA:
                self._points.append(point.copy())
                move = span * self._rates(point)[0][:, 0]
                following += weight * move
                point[:, :states] = (now + ahead * move if ahead else following)[:, :states]
            now = following
            if step in self._reading:
                read += now @ self._reading[step].T
        self._slopes = np.where(self._logged, 1 / (read + FLOOR), 1.0)
        self._values = np.log(read + FLOOR, out=read, where=self._logged)
        self._inputs = inputs.copy()
        return self._values

    def jacobian(self) -> Floats:
        """[interval, output, input]."""
        return self._tangents(None)[0]

    def derivatives(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The Jacobian, and the Hessian of the outputs' sum with these weights."""
        states, logged = self.dynamics.states, np.flatnonzero(self.dynamics.logged)
        weights, costate = [], np.zeros((len(multipliers), states + 1))
        for step in reversed(range(self.steps)):
            if step in self._reading:
                costate = costate + (multipliers * self._slopes) @ self._reading[step]
            earlier, pull = costate.copy(), np.zeros_like(costate)
            for stage, (weight, ahead) in reversed(list(enumerate(RUNGE_KUTTA))):
                weights.append(self._spans[step] * (weight * costate + ahead * pull))
                gradient = self._gradient(self._points[4 * step + stage], weights[-1])[0]
                pull[:, :states] = gradient[:, 0, :states]
                earlier += pull
            costate = earlier
        jacobian, hessian = self._tangents(weights[::-1])
        hessian[:, logged, logged] += costate[:, logged] * self._points[0][:, logged]
        bent = (multipliers * self._logged)[:, :, None] * jacobian
        return jacobian, hessian - jacobian.transpose(0, 2, 1) @ bent

    def _tangents(self, weights: list[Floats] | None) -> tuple[Floats, Floats]:
        states, (count, size) = self.dynamics.states, self._inputs.shape
        logged = np.flatnonzero(self.dynamics.logged)
        point = np.tile(np.eye(size), (count, 1, 1))
        point[:, logged, logged] = self._points[0][:, logged]
        now = np.concatenate([point[:, :states], np.zeros((count, 1, size))], axis=1)
        read, hessian = np.zeros((count, self.outputs, size)), np.zeros((count, size, size))
        for step, span in enumerate(self._spans):
            following = now.copy()
            for stage, (weight, ahead) in enumerate(RUNGE_KUTTA, 4 * step):
                if weights is None:
                    (slopes,) = self._jacobian(self._points[stage])
                else:
                    curvature, slopes = self._hessian(self._points[stage], weights[stage])
                    hessian += point.transpose(0, 2, 1) @ (curvature @ point)
                move = slopes @ point
                move *= span[:, :, None]
                following += weight * move
                point[:, :states] = (now + ahead * move if ahead else following)[:, :states]
            now = following
            if step in self._reading:
                read += self._reading[step] @ now
        return read * self._slopes[:, :, None], hessian
