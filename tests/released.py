"""Commands like those that made `fixtures/format-1`, and the names that a result has."""

import shlex
from pathlib import Path

CASES = shlex.quote(str(Path(__file__).parents[1] / "examples" / "simulated_cases.csv"))
PLUGIN = shlex.quote(str(Path(__file__).parents[1] / "examples" / "rules.py"))
FEW = "--set simulation.replicates=3"
COMMANDS = {
    "run": f"run lockdown --set population.agents=2000 --set simulation.days=60 {FEW} --line-list",
    "solve": "solve testing --set params.horizon_weeks=30",
    "sweep": f"sweep lockdown --vary params.value_of_life=10,30 --set population.agents=1000 {FEW}",
    "robustness": (
        f"robustness testing --set params.horizon_weeks=20 --set population.agents=2000 {FEW} "
        "--stress late --stress transmission=1.25 --stress town "
        "--draw 'params.fatality=uniform(0.004,0.006)'"
    ),
    "tune": (
        "tune town --set population.agents=2000 --set simulation.replicates=6 --evaluations 13 "
        "--check-replicates 30"
    ),
    "trace": (
        f"trace tracing --set params.horizon_weeks=20 --set population.agents=2000 {FEW} "
        "--set params.initial_unknown_infected=0.01 --outbreaks 10 --vary tracing.coverage=0.3,0.9"
    ),
    "validate": (
        "validate lockdown --smallest 1000 --largest 10000 --runs 8 --set population.agents=2000 "
        "--set simulation.days=90 --set simulation.replicates=4 --set disease.latent_days=2"
    ),
    "reproduce": "reproduce lockdown",
    "growth": f"calibrate growth {CASES} --infectious-days 10",
    "signals": "calibrate signals --positivity 0.018 --prevalence 0.00021 --tested-share 0.012",
    "fit": (
        f"calibrate fit {CASES} --start-date 2020-03-01 --lockdown-start 2020-03-23 "
        "--infectious-days 10 --reporting-share 0.5 --draws 39"
    ),
}
DYING_OUT = (
    "lockdown --set population.agents=1000 --set params.initial_infected=0.001 "
    "--set simulation.days=60 --set params.transmission_per_day=0.6 --set params.infectious_days=5"
)
SHARPER = "--precision 0.01 --max-replicates 10 --set simulation.replicates=10"
DATED = "--set start_date=2020-03-01"
BY_GROUP = "groups --set params.horizon_days=7 --set params.max_hospital_load=0.1"
ADDED = {
    "run": [
        f"run {DYING_OUT} {SHARPER} --set policies=none,optimal,estimated {DATED} --line-list",
        f"run town --set population.agents=500 --set policies=none --set simulation.days=9 {FEW}",
        f"run {BY_GROUP} --set population.agents=500 --set policies=none {FEW}",
    ],
    "solve": [f"{COMMANDS['solve']} {DATED}", f"solve {BY_GROUP}"],
    "validate": [f"{COMMANDS['validate']} {DATED}"],
    "sweep": [f"sweep {DYING_OUT} {SHARPER} --vary params.value_of_life=10 --plugin {PLUGIN}"],
    "robustness": [
        f"robustness {DYING_OUT} {SHARPER} --stress none --set policies=estimated,mild "
        "--set policy.mild.kind=constant --set policy.mild.level=0.2"
    ],
    "trace": [f"trace {DYING_OUT} {SHARPER} --outbreaks 3 --vary tracing.coverage=0.3"],
    "reproduce": ["reproduce outbreak-control"],
    "tune": [
        f"tune tracing --set params.horizon_weeks=10 --set population.agents=1000 {FEW} "
        "--search tracing.coverage=0:1 --budget days_confined_per_person=100 --evaluations 7"
    ],
}
"""Later forms of a command, which write other names."""
NAMED_BY_USER = (
    "caps",
    "given_major",
    "policies",
    "stresses",
    "variance_saved_pct",
    "vary",
    "draw",
    "text_columns",
)
"""Tables of a summary whose own keys come from the scenario or the options."""
FREE_FORM = ("values", "point", "policy", "figures")
ESTIMATE = {"mean", "sd", "ci95"}


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict) and set(value) == ESTIMATE:
        yield f"{path} is an estimate"
    elif isinstance(value, dict) and (name := path.rpartition(".")[2]) not in FREE_FORM:
        for key, item in value.items():
            inner = f"{path}.{'*' if name in NAMED_BY_USER else key}".removeprefix(".")
            yield from list(_keys(item, inner)) or [inner]


def result_names(result):
    """Its summary's keys and its tables' columns, as lines of `public_interface.txt`."""
    head = f"result {result.summary['command']}"
    columns = {f"{head} {name}.csv: {c}" for name, table in result.tables.items() for c in table}
    files = {f"{head} file: {name}" for name in result.texts}
    return {f"{head} summary: {key}" for key in _keys(result.summary)} | columns | files
