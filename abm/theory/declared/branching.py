"""A branching process with a type for each group and stage.

Let q_hs(t) be the chance that a case of group h in stage s leaves nobody infected on the last day.
With exit rates e, chances p of what follows, and b_hsg infections a day in group g,

    -dq_hs/dt = e_s (p_ends + sum_r p_hsr q_hr - q_hs) - q_hs sum_g b_hsg (1 - q_new,g).
"""

from functools import partial

import numpy as np

from abm.theory.declared.steps import runge_kutta, steps_along
from planner.declared.equations import Law
from planner.declared.paths import by_groups
from planner.declared.system import System
from planner.trajectory import Floats, Trajectory

ROUNDINGS = 1000


def extinction_chance(system: System, path: Trajectory, cases: int) -> float:
    """The first `cases` are shared among the groups as the model's own are, or else as people are.

    Fractions of a case are rounded by systematic sampling, and the chance is the mean over that.
    """
    shares = system.start.infected if system.start.infected.any() else system.law.shares
    offsets = (np.arange(ROUNDINGS)[:, None] + 0.5) / ROUNDINGS
    counts = np.diff(np.floor(cases * np.cumsum(shares) / shares.sum() + offsets), prepend=0)
    return float(np.prod(extinction_by_group(system, path) ** counts, axis=1).mean())


def extinction_by_group(system: System, path: Trajectory) -> Floats:
    """The chance that one first case in each group leaves none at the end of `path`."""
    law, susceptible = system.law, by_groups(system, path, "susceptible")
    chances = np.zeros(law.first.shape)
    for row, step in reversed(list(enumerate(steps_along(system, path)))):
        exposed = ((1 - step.protected) * susceptible[row] + susceptible[row + 1]) / 2
        change = partial(_change, law, exposed[:, None] * step.hazard)
        for _ in range(step.substeps):
            chances = runge_kutta(change, chances, step.days / step.substeps)
    stages = system.layout.usual_cases
    return np.asarray(np.clip((stages * chances).sum(axis=1) / stages.sum(axis=1), 0, 1))


def _change(law: Law, infects: Floats, chances: Floats) -> Floats:
    """For each day further back. `infects` is [infectee's group, case's group]."""
    following = law.dies + law.recovers + np.einsum("hsr,hr->hs", law.then, chances)
    lasting = (1 - (law.first * chances).sum(axis=1)) @ infects
    sparks = chances * np.outer(lasting, law.infectiousness)
    return np.asarray(law.exit_per_day * (following - chances) - sparks)
