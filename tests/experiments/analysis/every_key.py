"""Another value for every key of a scenario, and what comes of giving it."""

import re
from typing import NamedTuple

import networkx as nx
import numpy as np

from abm import Network, Simulation
from abm.settings import Conditions
from experiments import load_scenario
from experiments.analysis.account import Measured, idle_prices
from experiments.analysis.notes.idle import idle_notes
from experiments.execution.arms import make_arms
from experiments.execution.uses import trials_of
from experiments.scenario.schema import NetworkFile, Outbreaks
from planner.registry import get_model
from planner.settings import InputError
from tests.scenario_reference import settings_class

AGENTS = 400
BANDS = [0, 5, 15, 25, 35, 45, 55, 65, 75]
OTHER = {
    "population": {
        "agents": 300,
        "contacts": "town",
        "assignment": "persistent",
        "compliance": 0.5,
        "meetings_per_day": 4,
        "layer_weights": {"community": 2},
        "transmission_per_contact_day": 0.05,
    },
    "town": {
        "household_sizes": [1, 1, 4],
        "age_bands": BANDS,
        "age_shares": [1, 4, 1, 1, 1, 1, 1, 1, 1],
        "workplace_size": 5,
        "employed_share": 0.4,
        "class_size": 8,
        "mixing_bands": [0, 30],
        "age_mixing": {"other": [[5, 1], [1, 5]]},
        "fatality_by_age": True,
        "fatality_bands": [0, 1, 2, 3, 4, 5, 6, 7, 30],
        "fatality_profile": [9, 9, 1, 1, 1, 1, 1, 1, 0],
    },
    "disease": {
        "r0": 2,
        "match_growth": True,
        "fitted_latent_days": 2,
        "fitted_infectious_days": 9,
        "latent_days": 2,
        "infectious_days": 9,
        "incubation_days": 3,
        "presymptomatic_days": 2,
        "transmission_time_days": "gamma(2, 1)",
        "duration_shape": 3,
        "asymptomatic_share": 0.4,
        "asymptomatic_infectiousness": 0.3,
        "dispersion": 0.5,
        "offspring_dispersion": 0.3,
        "imports_per_day": 1,
        "initial_infectious_share": 0.6,
    },
    "testing": {
        "sensitivity": 0.5,
        "specificity": 0.7,
        "delay_days": 3,
        "capacity_per_day": 0.3,
        "screening_per_day": 0.05,
        "model_signals": False,
        "self_isolation_share": 0.7,
        "self_isolation_delay_days": 2,
        "reporting_share": 0.4,
        "reporting_delay_days": 3,
        "confirm_symptoms": True,
        "compliance": 0.5,
        "isolation_days": 3,
        "isolate_at_home": False,
    },
    "tracing": {
        "coverage": 0.3,
        "coverage_by_layer": {"community": 0.1},
        "interview_share": 0.5,
        "interview_delay_days": 2,
        "delay_days": 4,
        "direction": "both",
        "lookback_days": 2,
        "backward_days": 2,
        "finds_infector": False,
        "depth": 2,
        "app_uptake": 0.6,
        "capacity_per_day": 1,
        "household_quarantine": True,
        "action": "test",
        "quarantine_days": 6,
        "compliance": 0.5,
        "dropout_per_day": 0.2,
        "release_test_day": 2,
        "on_symptoms": False,
        "on_positive_test": False,
    },
    "observation": {"delay_days": 8, "survey_size": 3},
    "surveillance": {
        "case_share": 0.02,
        "diagnosis_share": 0.02,
        "case_delay_days": 9,
        "death_share": 0.2,
        "death_delay_days": 9,
        "dispersion": 0.01,
        "weekday_pattern": [0, 0, 0, 0, 0, 0, 1],
    },
    "simulation": {"replicates": 2, "seed": 2, "days": 14, "step_days": 1, "continuous_time": True},
    "costs": dict.fromkeys(
        "death illness_day hospital_day work_day school_day confined_day test interview notice "  # noqa: SIM905
        "dose work_from_home discount_per_year".split(),
        0.5,
    ),
    "outbreaks": {"first_cases": 2, "over_by_day": 30, "max_cases": 50},
    "network": {
        **{f"{role}_column": role for role in ("person", "contact", "group", "time", "distance")},
        "weight_column": "hours",
        "layer_column": "place",
        "people": AGENTS + 50,
        "layout": "matrix",
        "time_unit": "hours",
        "steps_per_day": 12,
        "max_distance": 2,
        "not_people": [0],
        "encoding": "cp1251",
        "sheet": "edges",
        "decimal": "comma",
        "date_order": "mdy",
    },
}
WORDS = {
    "lockdown": {},
    "testing": {"regime": "isolate", "signal_preset": "germany", "infection_law": "meetings"},
    "vaccine": {"vaccination_cost": 50, "weight_below_capacity": 0.5, "vaccine_week": 1},
    "timing": {"regime": "infected"},
}
"""The parameters that cannot just be lowered by a third, or switched."""
COUNTERS = ("signals_", "unsignalled_")
"""Columns that no study but `trace` reports."""


def keys_of(model):
    """Each key of the tables, from the schema itself. One that has no other value is an error."""
    tables = {name: settings_class(field) for name, field in Conditions.model_fields.items()}
    tables |= {"outbreaks": Outbreaks, "network": NetworkFile}
    keys = {f"{t}.{key}": OTHER[t][key] for t, kind in tables.items() for key in kind.model_fields}
    for name, usual in get_model(model).params():
        if name in WORDS[model]:
            other = WORDS[model][name]
        else:
            other = not usual if isinstance(usual, bool) else type(usual)(usual * 2 / 3)
        assert other != usual, name
        keys[f"params.{name}"] = other
    return keys


def one_layer_network():
    graph = nx.random_regular_graph(12, AGENTS, seed=1)
    nx.set_edge_attributes(graph, "community", "layer")
    return Network.from_networkx(graph)


class Outcome(NamedTuple):
    output: list
    named: set[str]
    """The keys that are said to have no effect."""
    ends_weeks: set[str]


def named(notes):
    subjects = (re.split(r" ha(?:s|ve) no effect|, as no other study", note)[0] for note in notes)
    return {key for subject in subjects for key in re.findall(r"\w+(?:\.\w+)+", subject)}


def outcome(model, values, network=None):
    """What `run` would simulate and say, without its statistics. None if it is refused."""
    try:
        scenario = load_scenario({"model": model}, values, network=network)
        output, measured = [], []
        for arm in make_arms(scenario):
            for replicate in range(scenario.simulation.replicates):
                run = Simulation(arm.scenario.world(), arm.policy, replicate).run()
                path, metrics = run.path(), run.metrics(gains=False)
                columns = (name for name in path.dtype.names if not name.startswith(COUNTERS))
                output += [*(path[name] for name in columns), list(metrics.values())]
                measured.append(Measured(arm.scenario, metrics))
            output.append(list(arm.scenario.score(arm.mean_field()).values()))
    except InputError:
        return None
    notes = idle_notes("run", [scenario], trials_of([scenario])) + idle_prices(measured)
    return Outcome(output, named(notes), named(note for note in notes if "weekly steps" in note))


def same(one, other):
    """To within rounding: scaling one layer to R0 again need not give the very same rate."""
    return len(one) == len(other) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-6, atol=1e-12)
        for a, b in zip(one, other, strict=True)
    )


def faults(model, values, network=None, keys=None):
    """The keys that do nothing and are not named, and those that are named but do something."""
    silent, wronged = [], []
    plain, traced = (outcome(model, more | values, network) for more in ({}, {"tracing.depth": 1}))
    for key, value in (keys or keys_of(model)).items():
        # Any key of [tracing] brings the whole programme with it.
        usual = traced if key.startswith("tracing.") else plain
        # A key that the world already sets goes back to its default instead.
        other = outcome(model, values | {key: None if values.get(key) == value else value}, network)
        if other is None or usual is None:
            continue
        given = usual if values.get(key) == value else other
        unchanged = same(usual.output, other.output)
        # A scenario keeps its growth for the worlds that it may be taken to, so that is never idle.
        if unchanged and key not in given.named and key != "disease.match_growth":
            silent.append(key)
        if not unchanged and key in given.named - given.ends_weeks:
            wronged.append(key)
    return silent, wronged
