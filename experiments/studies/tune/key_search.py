"""A search over scenario keys, with common random numbers for all candidates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from experiments.studies.tune.candidates import Candidate, Found, Stage
from experiments.studies.tune.effects import candidate_at
from experiments.studies.tune.goal import Goal
from experiments.studies.tune.ranges import Range, refusal
from planner.settings import InputError
from planner.trajectory import Floats

MOST_DRAWS = 200
"""Of starting points, among which some may clash or coincide."""
HALVINGS = 3


def starts_needed(keys: int) -> int:
    return 2 * keys + 4


@dataclass
class KeySearch:
    training: Stage
    goal: Goal
    ranges: Sequence[Range]
    tried: list[Candidate] = field(default_factory=list)

    def run(self, evaluations: int) -> Found:
        # Loading scikit-learn takes a second, which no other study should pay.
        from experiments.studies.tune import bayesian

        # Often only an end of the ranges meets a tight budget.
        design = [np.zeros(len(self.ranges)), np.ones(len(self.ranges))]
        design += islice(bayesian.starting_points(len(self.ranges)), MOST_DRAWS)
        self._try(design, starts_needed(len(self.ranges)))
        if not self._ran():
            raise InputError("no values in the ranges of the search can run together")
        while len(self.tried) < evaluations:
            # Whole keys may have so few values that every suggestion has been tried.
            if not self._try(chain(bayesian.suggestions(*self._observed()), design), 1):
                break
        points, values, excesses, noise_share = self._observed()
        overruns = excesses.max(axis=1, initial=0.0)
        by_model = np.lexsort((bayesian.smoothed(points, values, noise_share), overruns))
        # The model may smooth away a sharp optimum, so the best as observed comes second.
        order = dict.fromkeys([by_model[0], np.lexsort((values, overruns))[0], *by_model])
        ran = self._ran()
        tried = [(candidate, candidate.values) for candidate in self.tried]
        return Found(tried, [ran[place] for place in order])

    def nearer_the_limit(
        self, finalists: Sequence[Candidate], validation: Stage
    ) -> list[Candidate]:
        """Bisect between the best finalist within the budget, and a better one that broke it.

        The search crowds the limit as the training runs place it, and validation may move it.
        """
        goal, runs, added = self.goal, validation.runs, list[Candidate]()
        for _ in range(HALVINGS):
            within = [each for each in (*finalists, *added) if goal.allows(runs[each])]
            if not within:
                break
            best = min(within, key=lambda each: goal.value(runs[each]))
            over = [c for c in (*finalists, *added) if goal.value(runs[c]) < goal.value(runs[best])]
            if not over:
                break
            nearest = min(over, key=lambda each: goal.overrun(runs[each]))
            values = self._values((self._place(best) + self._place(nearest)) / 2)
            if any(values == each.values for each in runs) or refusal(validation.scenario, values):
                break
            middle = candidate_at(validation.scenario, values, f"bisection {len(added) + 1}")
            self.training.run([middle], skip_refused=True)
            if middle not in self.training.runs:
                break
            validation.run([middle])
            added.append(middle)
        return added

    def _place(self, candidate: Candidate) -> Floats:
        return np.array([span.share(candidate.values[span.key]) for span in self.ranges])

    def _values(self, point: Floats) -> dict[str, float]:
        return {span.key: span.at(share) for span, share in zip(self.ranges, point, strict=True)}

    def _ran(self) -> list[Candidate]:
        return [candidate for candidate in self.tried if candidate in self.training.runs]

    def _observed(self) -> tuple[Floats, Floats, Floats, float]:
        """The candidates' places in the unit cube, objectives, excesses and share of noise."""
        ran = self._ran()
        runs = [self.training.runs[candidate] for candidate in ran]
        return (
            np.array([self._place(each) for each in ran]),
            np.array([self.goal.value(each) for each in runs]),
            np.array([self.goal.excesses(each) for each in runs]),
            self.goal.noise_share(runs),
        )

    def _try(self, points: Iterable[Floats], count: int) -> bool:
        """Run the first `count` points that are new and can run. Return whether there were any."""
        scenario, before = self.training.scenario, len(self.tried)
        for point in points:
            values = self._values(point)
            if any(values == each.values for each in self.tried) or refusal(scenario, values):
                continue
            self.tried.append(candidate_at(scenario, values, f"candidate {len(self.tried) + 1}"))
            if len(self.tried) == before + count:
                break
        self.training.run(self.tried[before:], skip_refused=True)
        return len(self.tried) > before
