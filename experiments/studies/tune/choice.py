"""Choosing on the validation runs, which are independent of the training runs."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.analysis.intervals import clear_sign
from experiments.studies.tune.candidates import Candidate, Stage
from experiments.studies.tune.goal import Goal


@dataclass(frozen=True)
class Choice:
    kept: Candidate
    """The reference, if nothing meets the budget."""
    challenger: Candidate
    """The best that the search found."""
    nearest: Candidate | None
    """The finalist that is nearest to the budget, if none meets it."""


def finalists(
    ranked: Sequence[Candidate], count: int, training: Stage, validation: Stage, goal: Goal
) -> list[Candidate]:
    """Validate the best of `ranked`, and then the next best, until `count` hold the budget."""
    tried: list[Candidate] = []
    left = [each for each in ranked if goal.allows(training.runs[each])] or list(ranked[:1])
    while left and count:
        candidate, *left = left
        validation.run([candidate])
        tried.append(candidate)
        if goal.allows(validation.runs[candidate]):
            count -= 1
        elif left:
            # With common random numbers, training understated its neighbours' use by as much.
            seen, trained = (goal.excesses(s.runs[candidate]) for s in (validation, training))
            expected = {c: (goal.excesses(training.runs[c]) + seen - trained).max() for c in left}
            left = [c for c in left if expected[c] <= 0] or [min(left, key=expected.__getitem__)]
    return tried


def choose(
    baselines: Sequence[Candidate], searched: Sequence[Candidate], validation: Stage, goal: Goal
) -> Choice:
    """The best baseline stays, unless a searched candidate beats it significantly.

    The first baseline is the reference. Whatever breaks the budget loses to whatever holds it.
    """
    runs = validation.runs

    def best(candidates: Sequence[Candidate]) -> Candidate:
        return min(candidates, key=lambda candidate: goal.rank(runs[candidate]))

    incumbent, challenger = best(baselines), best(searched)
    if not goal.allows(runs[incumbent]):
        nearest = best([incumbent, challenger])
        if goal.allows(runs[nearest]):
            return Choice(nearest, challenger, None)
        return Choice(baselines[0], challenger, nearest)
    gain = goal.gain(runs[incumbent], runs[challenger])
    wins = goal.allows(runs[challenger]) and clear_sign(gain) > 0
    return Choice(challenger if wins else incumbent, challenger, None)
