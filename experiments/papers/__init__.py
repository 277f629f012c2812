"""The papers behind the models. Each has two files, named after its model.

`MODEL.toml` holds the paper's cases, the numbers that it prints and the layout of its figures.
`MODEL.py` has a function `compute`, which is given the cases alone and never sees a printed number.
"""

import tomllib
from importlib import import_module
from importlib.resources import files

from experiments.papers.paper import Computed, Paper
from planner.registry import get_model


def read_paper(model: str) -> Paper:
    name = f"{get_model(model).name}.toml"
    return Paper.parse(tomllib.loads(files(__name__).joinpath(name).read_text("utf-8")), name)


def compute(model: str, paper: Paper) -> Computed:
    """Solve all of a paper's cases afresh."""
    params = get_model(model).params
    cases = {name: params.parse(values, name) for name, values in paper.cases.items()}
    computed: Computed = import_module(f"{__name__}.{model}").compute(cases)
    return computed
