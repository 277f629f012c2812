"""The linear noise approximation for groups and stages.

Each person of group g moves between compartments by a generator Q_g, which depends on the shares x
through the hazard of infection and the hospital load. With X_g = diag(x_g),

    dx_g/dt = x_g Q_g,   dC/dt = J C + C J' + B,   B_g = diag(x_g Q_g) - X_g Q_g - Q_g' X_g.

Where there are doses, each compartment is split by who has had one. A group's doses are fixed in
number, so they are independent draws conditioned on their total. They are given between short
steps of that motion, as their rate for each person grows without bound when the queue runs out.
"""

from functools import partial

import numpy as np

from abm.theory.declared.steps import Step, runge_kutta, steps_along
from planner.declared.equations import further_slopes
from planner.declared.paths import by_groups
from planner.declared.system import System
from planner.trajectory import Floats, Trajectory

SUSCEPTIBLE, RECOVERED, DEAD, FIRST_STAGE = range(4)
CASES = slice(FIRST_STAGE, None)


class _Motion:
    """Moments are one array: the shares, then each row of their covariance.

    Its other axes are [group, layer, compartment]. A second layer holds those who have had a dose.
    """

    def __init__(self, system: System, layers: int) -> None:
        law = self._law = system.law
        groups, stages = law.first.shape
        size = FIRST_STAGE + stages
        self.shape = (groups, layers, size)
        steady, infection = np.zeros((2, groups, size, size))
        steady[:, RECOVERED, SUSCEPTIBLE] = law.waning_per_day
        steady[:, CASES, RECOVERED] = law.exit_per_day * law.recovers
        steady[:, CASES, DEAD] = law.exit_per_day * law.dies
        steady[:, CASES, CASES] = law.exit_per_day[:, None] * law.then
        infection[:, SUSCEPTIBLE, CASES] = law.first
        self._slopes, self._diverted = further_slopes(law), -steady[:, CASES]
        self._diverted[:, :, DEAD] = law.exit_per_day * (1 - law.dies)
        self._steady = steady - _diagonal(steady.sum(axis=2))
        self._infection = infection - _diagonal(infection.sum(axis=2))

    def change(self, hazard: Floats, moments: Floats) -> Floats:
        law, shares = self._law, moments[0]
        cases = moments[..., CASES].sum(axis=2)
        hazards = cases @ law.infectiousness @ hazard.T
        loads = cases.reshape(len(cases), -1) @ law.load.ravel()

        rates = self._steady + hazards[0, :, None, None] * self._infection
        further = self._slopes * loads[0]
        rates[:, CASES] += np.minimum(further, 1.0)[:, :, None] * self._diverted
        by_group = moments.swapaxes(0, 1).reshape(len(rates), -1, self.shape[2])
        change = (by_group @ rates).reshape(len(rates), -1, *self.shape[1:]).swapaxes(0, 1).copy()

        change[1:] += hazards[1:, :, None, None] * (shares @ self._infection)
        at_risk = shares[..., CASES] * (self._slopes * (further < 1))[:, None]
        change[1:] += loads[1:, None, None, None] * (at_risk @ self._diverted)

        drift = _covariance(change)
        drift += drift.T.copy()
        flows = shares[..., None] * rates[:, None]
        _add_blocks(change, _diagonal(change[0]) - flows - flows.swapaxes(2, 3))
        return change

    def dose(self, moments: Floats, doses: Floats) -> Floats:
        groups, _, size = self.shape
        waiting = moments[0, :, 0].sum(axis=1)
        reached = np.minimum(doses, waiting) / np.where(waiting > 0, waiting, 1.0)
        moves = np.zeros((2 * size, 2 * size))
        moves[:size] = np.hstack([-np.eye(size), _protecting(size, self._law.efficacy)])
        chances = np.eye(2 * size) + reached[:, None, None] * moves
        drawn = _multinomial(moments[0].reshape(groups, -1), chances)
        with_total = drawn[:, :, size:].sum(axis=2)
        of_total = np.maximum(with_total[:, size:].sum(axis=1), 0.0)[:, None, None]
        explained = with_total[:, :, None] * with_total[:, None]
        drawn -= np.divide(explained, of_total, out=0 * drawn, where=of_total > 1e-14)
        return _moved(moments, chances, drawn)

    def protect(self, moments: Floats, chance: float) -> Floats:
        groups, layers, size = self.shape
        chances = np.tile(_protecting(size, chance), (groups * layers, 1, 1))
        return _moved(moments, chances, _multinomial(moments[0].reshape(-1, size), chances))

    def over(self, moments: Floats, step: Step) -> Floats:
        if step.protected:
            moments = self.protect(moments, step.protected)
        change, half = partial(self.change, step.hazard), step.doses / step.substeps / 2
        for _ in range(step.substeps):
            moments = self.dose(moments, half) if half.any() else moments
            moments = runge_kutta(change, moments, step.days / step.substeps)
            moments = self.dose(moments, half) if half.any() else moments
        return moments


def infected_spread(system: System, path: Trajectory) -> Floats:
    """The standard deviation of the infected share along a mean-field `path`, times sqrt(N)."""
    steps = steps_along(system, path)
    motion = _Motion(system, 2 if any(step.doses.any() for step in steps) else 1)
    moments, infected = _start(system, path, motion.shape), np.zeros(motion.shape)
    infected[..., CASES] = 1
    variances = [0.0]
    for step in steps:
        moments = motion.over(moments, step)
        variances.append(float(infected.ravel() @ _covariance(moments) @ infected.ravel()))
    return np.sqrt(np.maximum(variances, 0.0))


def _start(system: System, path: Trajectory, shape: tuple[int, int, int]) -> Floats:
    """Each group has a fixed number of first cases, whose stages are drawn independently."""
    moments, usual = np.zeros((1 + int(np.prod(shape)), *shape)), system.layout.usual_cases
    stages, cases = usual / usual.sum(axis=1, keepdims=True), by_groups(system, path, "infected")[0]
    for place, name in ((SUSCEPTIBLE, "susceptible"), (RECOVERED, "recovered"), (DEAD, "dead")):
        moments[0, :, 0, place] = by_groups(system, path, name)[0]
    moments[0, :, 0, CASES] = cases[:, None] * stages
    drawn = np.zeros((*shape, shape[2]))
    drawn[:, 0, CASES, CASES] = _multinomial(cases[:, None], stages[:, None])
    _add_blocks(moments, drawn)
    return moments


def _protecting(size: int, chance: float) -> Floats:
    chances = np.eye(size)
    chances[SUSCEPTIBLE, [SUSCEPTIBLE, RECOVERED]] = 1 - chance, chance
    return chances


def _diagonal(entries: Floats) -> Floats:
    return np.asarray(entries[..., None] * np.eye(entries.shape[-1]))


def _multinomial(shares: Floats, chances: Floats) -> Floats:
    """For each block, the covariance of people who each move independently by `chances`."""
    flows = shares[:, :, None] * chances
    return np.asarray(_diagonal(flows.sum(axis=1)) - chances.swapaxes(1, 2) @ flows)


def _covariance(moments: Floats) -> Floats:
    """A square view."""
    return moments[1:].reshape(len(moments) - 1, -1)


def _add_blocks(moments: Floats, blocks: Floats) -> None:
    """Along the diagonal of the covariance."""
    size = blocks.shape[-1]
    each = np.arange(blocks.size // size**2)
    square = _covariance(moments).reshape(each.size, size, each.size, size)
    square[each, :, each, :] += blocks.reshape(-1, size, size)


def _moved(moments: Floats, chances: Floats, drawn: Floats) -> Floats:
    """After people move within each block by its `chances`, with the noise `drawn`."""

    def onward(rows: Floats) -> Floats:
        blocks = rows.reshape(len(rows), len(chances), -1).swapaxes(0, 1)
        return np.asarray((blocks @ chances).swapaxes(0, 1).reshape(rows.shape))

    moved = np.ascontiguousarray(onward(moments))
    _covariance(moved)[:] = onward(_covariance(moved).T)
    _add_blocks(moved, drawn)
    return moved
