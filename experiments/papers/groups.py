"""Acemoglu, Chernozhukov, Werning and Whinston: the economic loss of keeping deaths to a cap."""

from experiments.papers.paper import Computed
from planner.models.groups import MODEL, Params


def compute(cases: dict[str, Params]) -> Computed:
    return Computed({name: MODEL.solve(p).metrics for name, p in cases.items()}, {})
