"""The check of a solver's answer: its policies as users run them, against simple schedules."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.policy import Constant, Orders, Policy, Schedule
from planner.trajectory import Trajectory

LARGE_ERROR = 0.01
CLEARLY_BETTER = 0.005
SMALL_LOSS = 0.1
"""The two shares above are of the loss, or of this if the loss is smaller."""
WORTH_CONFIRMING = 0.02
"""A schedule that comes this near the solution in long steps is run again day by day."""
LONGEST_STEP_DAYS = 14
STEPS_IN_A_WAVE = 6


@dataclass(frozen=True)
class Problem:
    """A model with its parameters and the length of a run fixed."""

    run: Callable[[Policy, float], Trajectory]
    """The mean field under a policy whose orders stand for that many days."""
    loss: Callable[[Trajectory], float]
    instruments: Mapping[str, Orders]
    """The orders of the simple schedules, by name. Empty if nobody seeks the least loss."""
    objective: Callable[[Policy], float] | None = None
    """What the solver minimises, in the units of the loss, where that is not the loss of a run."""


class Rival(NamedTuple):
    name: str
    policy: Policy
    loss: float


class Verdict(NamedTuple):
    error: float
    warnings: tuple[str, ...]


def check(
    problem: Problem, policies: Mapping[str, Policy], reported: float, own_error: float
) -> Verdict:
    """Widen `own_error` to cover what the named `policies` lose, and any schedule that beats them.

    `reported` is the loss that the solver gives.
    """
    losses = {name: problem.loss(problem.run(policy, 1)) for name, policy in policies.items()}
    scale = max(abs(reported), SMALL_LOSS)
    furthest = max(losses, key=lambda name: abs(losses[name] - reported))
    gap = abs(losses[furthest] - reported)
    error = max(own_error, gap)
    if gap > LARGE_ERROR * scale and problem.objective:
        # A solver may report its objective. That a run is scored otherwise is no cause for alarm.
        gap = min(gap, max(abs(problem.objective(each) - reported) for each in policies.values()))
    warnings = []
    if not max(own_error, gap) <= LARGE_ERROR * scale:
        warning = f"The solver's error may be as large as {error:.3g}, in a loss of {reported:.4g}."
        if gap > LARGE_ERROR * scale:
            warning += f" Run on the mean field, the {furthest} loses {losses[furthest]:.4g}."
        warnings.append(warning)
    if not problem.instruments:
        return Verdict(error, tuple(warnings))

    worst = max(losses, key=lambda name: losses[name])
    ours = losses[worst]
    name, rival, rough_loss = _best_schedule(problem)
    if rough_loss < ours + WORTH_CONFIRMING * scale:
        theirs = problem.loss(problem.run(rival, 1))
        excess = ours - theirs
        if excess > 0 and problem.objective:
            excess = min(excess, problem.objective(policies[worst]) - problem.objective(rival))
        error = max(error, excess)
        if excess > CLEARLY_BETTER * scale:
            warnings.append(
                f"The solved {worst} is not the best: it loses {ours:.4g}, and {name} loses "
                f"{theirs:.4g}."
            )
    return Verdict(error, tuple(warnings))


def _best_schedule(problem: Problem) -> Rival:
    """Its loss is that in long steps, which cost little and suffice to rank schedules."""
    step = LONGEST_STEP_DAYS
    while True:
        unmitigated = problem.run(Constant(), step)
        rise, middle, fall = _wave(unmitigated)
        suitable = max(1, int(fall - rise) // STEPS_IN_A_WAVE)
        has_own_period = unmitigated["day"][1] != step
        if suitable >= step or has_own_period:
            break
        step = suitable

    def tried(instrument: str, start: float, end: float) -> Rival:
        schedule = Schedule([start, end], [problem.instruments[instrument], 0.0])
        until = "on" if math.isinf(end) else f"to day {end:g}"
        name = f"{instrument} from day {start:g} {until}"
        return Rival(name, schedule, problem.loss(problem.run(schedule, step)))

    in_the_wave = {name: tried(name, rise, fall) for name in problem.instruments}
    best = min(in_the_wave, key=lambda name: in_the_wave[name].loss)
    dates = {(0.0, fall), (middle, fall), (rise, 2 * fall - rise), (0.0, math.inf)} - {(rise, fall)}
    rivals = [Rival("no policy", Constant(), problem.loss(unmitigated)), in_the_wave[best]]
    rivals += [tried(best, start, end) for start, end in sorted(dates)]
    return min(rivals, key=lambda rival: rival.loss)


def _wave(path: Trajectory) -> tuple[float, float, float]:
    """The last days with under 5% and under 40% of the first wave gone, and the first with 95%."""
    infected = path["infected"]
    faded = np.flatnonzero(infected < 0.01 * np.maximum.accumulate(infected))
    wave = path[: faded[0] + 1] if faded.size else path
    ill_days = np.cumsum(wave["infected"][:-1] + wave["infected"][1:])
    rise, middle, fall = np.searchsorted(ill_days, np.array([0.05, 0.4, 0.95]) * ill_days[-1])
    return float(wave["day"][rise]), float(wave["day"][middle]), float(wave["day"][fall + 1])
