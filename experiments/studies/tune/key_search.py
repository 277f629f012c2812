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

        design = list(islice(bayesian.starting_points(len(self.ranges)), MOST_DRAWS))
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

    def _ran(self) -> list[Candidate]:
        return [candidate for candidate in self.tried if candidate in self.training.runs]

    def _observed(self) -> tuple[Floats, Floats, Floats, float]:
        """The candidates' places in the unit cube, objectives, excesses and share of noise."""
        ran = self._ran()
        runs = [self.training.runs[candidate] for candidate in ran]
        return (
            np.array([[span.share(each.values[span.key]) for span in self.ranges] for each in ran]),
            np.array([self.goal.value(each) for each in runs]),
            np.array([self.goal.excesses(each) for each in runs]),
            self.goal.noise_share(runs),
        )

    def _try(self, points: Iterable[Floats], count: int) -> bool:
        """Run the first `count` points that are new and can run. Return whether there were any."""
        scenario, before = self.training.scenario, len(self.tried)
        for point in points:
            values = {s.key: s.at(share) for s, share in zip(self.ranges, point, strict=True)}
            if any(values == each.values for each in self.tried) or refusal(scenario, values):
                continue
            self.tried.append(candidate_at(scenario, values, f"candidate {len(self.tried) + 1}"))
            if len(self.tried) == before + count:
                break
        self.training.run(self.tried[before:], skip_refused=True)
        return len(self.tried) > before
