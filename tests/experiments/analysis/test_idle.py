"""A key changes the output, is named as having no effect, or is refused. Never two of these."""

import tomllib
import warnings

import pytest

from abm import EpidemicModel, World
from experiments import Runner, load_scenario, robustness, run, solve, sweep, trace, tune, validate
from experiments.analysis.notes.idle import idle_notes
from experiments.execution.uses import trials_of
from experiments.scenario.bundled import bundled_titles
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from planner import Constant, InputError, with_measures
from planner.measures.settings import Measure
from tests.experiments.analysis.every_key import (
    AGENTS,
    faults,
    named,
    one_layer_network,
    outcome,
    same,
)
from tests.scenario_reference import TABLES

RULE = {"kind": "threshold", "level": 0.5, "on": 0.12, "off": 0.11}
ON_CASES = {"kind": "threshold", "level": 0.5, "on": 3000, "off": 2500, "trigger": "cases"}
SHORT = {"simulation.days": 28, "simulation.replicates": 1, "policies": ["p"], "policy.p": RULE}
SEEDED = {"params.initial_infected": 0.05, "params.initial_susceptible": 0.9}
SOON_OVER = {"params.cure_per_year": 50}
"""The loss has no end date, so a run is followed until it is discounted away."""
STARTS = {
    "lockdown": SEEDED | SOON_OVER | {"params.fatality": 0.3},
    "testing": {},
    "vaccine": SEEDED | {"params.vaccine_arrival_per_week": 1},
    "timing": {"params.initial_infected": 0.05},
}
BUSY = {
    "policy.p": ON_CASES,
    "disease.incubation_days": 3,
    "testing.screening_per_day": 0.05,
    "testing.reporting_share": 0.4,
    "testing.specificity": 0.7,
    "tracing.direction": "both",
}
FEW = {"population.agents": 300, "simulation.replicates": 2, "simulation.days": 14}
SMALL = FEW | SOON_OVER
SCREENING = {"testing": {"screening_per_day": 0.05}, "from_day": 7}
INACCURATE = {"testing.sensitivity": 0.5}
slow = pytest.mark.slow


def in_world(model, contacts, values):
    values = SHORT | STARTS[model] | values
    if contacts == "network":
        return model, values, one_layer_network()
    return model, values | {"population.agents": AGENTS, "population.contacts": contacts}, None


@pytest.mark.parametrize(
    ("model", "contacts", "values"),
    [
        ("lockdown", "mixed", {}),
        pytest.param("lockdown", "town", {}, marks=slow),
        pytest.param("lockdown", "network", {}, marks=slow),
        pytest.param("lockdown", "town", BUSY, marks=slow),
        pytest.param("testing", "mixed", {}, marks=slow),
    ],
)
def test_every_key_changes_the_output_or_else_is_named_or_refused(model, contacts, values):
    silent, wronged = faults(*in_world(model, contacts, values))
    assert (silent, wronged) == ([], [])


SOLVED = {"kind": "optimal"}
IN_A_POLICY = {
    "kind": (SOLVED, "none"),
    "name": (RULE, "mine"),
    "arguments": (RULE, {"depth": 1}),
    "level": (RULE, 0.2),
    "days": ({"kind": "schedule", "days": [3], "levels": [0.5]}, [9]),
    "doses": ({"kind": "constant", "level": 0.5}, 0.01),
    "levels": ({"kind": "schedule", "days": [3], "levels": [0.5]}, [0.2]),
    "on": (RULE, 0.2),
    "off": (ON_CASES | {"off": 0}, 3000),
    "trigger": (RULE, "cases"),
    "least_days": (ON_CASES | {"off": 3000}, 20),
    "params": (RULE, {"max_lockdown": 0.6}),
    "believes": (SOLVED, {"value_of_life": 0}),
    "prevalence_scale": ({"kind": "planned"}, 0.1),
    "depth_scale": (SOLVED, 0.5),
    "measures": (RULE, [{"transmission": 0.5}]),
    "interventions": (RULE, ["Ring"]),
}
DOSES, TRIGGER = {"doses_per_day": 0.02}, {"transmission": 0, "on": 1000}
IN_A_MEASURE = {
    "close": ({"close": "work"}, "school"),
    "share": ({"close": "work"}, 0.5),
    "stay_home": ({"stay_home": 0.9}, 0.5),
    "ages": (DOSES, [0, 30]),
    "transmission": (TRIGGER, 0.5),
    "layers": (TRIGGER, ["work"]),
    "doses_per_day": (DOSES, 0.01),
    "priority": (DOSES, "oldest"),
    "efficacy": (DOSES, 0.5),
    "testing": ({"testing": {}}, {"specificity": 0.5}),
    "tracing": ({"tracing": {}}, {"backward_days": 2}),
    "from_day": (DOSES, 7),
    "to_day": (DOSES, 7),
    "from_date": (DOSES, "2020-03-08"),
    "to_date": (DOSES, "2020-03-08"),
    "on": (DOSES, 1000),
    "off": (TRIGGER, 900),
    "least_days": (TRIGGER | {"off": 900}, 20),
    "cost_per_person_day": (DOSES, 1),
}


@slow
def test_so_does_every_key_of_a_policy_and_of_a_measure():
    changes = {}
    for key in PolicySpec.model_fields:
        table, value = IN_A_POLICY[key]
        changes[f"policy.p.{key}"] = table, table | {key: value}
    for key in Measure.model_fields:
        table, value = IN_A_MEASURE[key]
        tables = (RULE | {"measures": [each]} for each in (table, table | {key: value}))
        changes[f"policy.p.measures.0.{key}"] = tuple(tables)
    reported = {"disease.incubation_days": 3, "start_date": "2020-03-01"}
    model, values, _ = in_world("lockdown", "town", reported)
    refused = []
    for key, tables in changes.items():
        usual, other = (outcome(model, values | {"policy.p": table}) for table in tables)
        if other is None:
            refused.append(key)
        else:
            is_named = any(each.startswith(key) for each in other.named)
            assert same(usual.output, other.output) == is_named, key
    assert refused == [f"policy.p.{key}" for key in ("name", "arguments", "doses", "interventions")]


@slow
def test_so_does_every_key_at_the_top_level():
    others = {
        "format_version": 2,
        "title": "Another",
        "model": "vaccine",
        "policies": ["p", "none"],
        "rank_by": "costs",
        "plugins": [{"file": "rules.py", "sha256": "0" * 64}],
        "start_date": "2020-03-05",
    }
    dated = RULE | {"measures": [{"stay_home": 0.5, "from_date": "2020-03-08"}]}

    def result(values):
        values = {"start_date": "2020-03-01", "policy.p": dated} | values
        values |= {} if "model" in values else SOON_OVER
        made = run(load_scenario({"model": "lockdown"}, SHORT | FEW | values), runner=Runner(1))
        return made.summary, {name: table.to_csv() for name, table in made.tables.items()}

    usual, silent = result({}), []
    for key in Scenario.model_fields.keys() - TABLES:
        try:
            silent += [key] * (result({key: others[key]}) == usual)
        except InputError:
            assert key == "format_version"
    assert silent == ["plugins"]  # It is a saved scenario's record, and no setting.


def idle(values, model="lockdown", study="run", **own):
    scenario = load_scenario(model, {"population.agents": 300} | values, **own)
    return idle_notes(study, [scenario], trials_of([scenario]))


def test_keys_that_share_a_cause_share_a_sentence_that_says_what_they_need():
    values = INACCURATE | {"testing.delay_days": 2, "town.class_size": 9}
    in_a_town, tested = idle(values)
    assert in_a_town == (
        "town.class_size has no effect here, as the people are not a town; set "
        'population.contacts = "town".'
    )
    assert tested.startswith("testing.sensitivity and testing.delay_days have no effect here")
    assert "testing.screening_per_day" in tested


@pytest.mark.parametrize("name", bundled_titles())
def test_a_bundled_scenario_has_no_idle_key_even_when_every_key_is_spelled_out(name):
    scenario = load_scenario(name, {"population.agents": 300})
    for each in (scenario, load_scenario(tomllib.loads(scenario.to_toml()))):
        assert idle_notes("trace", [each], trials_of([each])) == []


def test_a_saved_network_does_not_set_the_number_of_agents(tmp_path):
    scenario = load_scenario("town", network=one_layer_network())
    said = idle_notes("run", [scenario], trials_of([scenario]))
    assert named(said) == {"population.agents", "population.contacts"}
    for name, text in scenario.saved_files().items():
        (tmp_path / name).write_text(text, "utf-8")
    again = load_scenario(tmp_path / "scenario.toml")
    assert idle_notes("run", [again], trials_of([again])) == []


class Nothing:
    def step(self, people):
        pass


def with_policy(*measures):
    return {"policies": ["none", "p"], "policy.p": {"kind": "none", "measures": list(measures)}}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (INACCURATE | with_policy({"transmission": 0.5}), {"testing.sensitivity"}),
        (INACCURATE | with_policy(SCREENING), set()),
        (
            with_policy({"testing": {"sensitivity": 0.5}}),
            {"policy.p.measures.0.testing.sensitivity"},
        ),
        (with_policy({"testing": {"sensitivity": 0.5}}, SCREENING), set()),
        ({"population.compliance": 0.5} | with_policy(SCREENING), {"population.compliance"}),
        ({"population.compliance": 0.5} | with_policy({"stay_home": 0.5}), set()),
        ({"surveillance.case_share": 0.5} | with_policy({"stay_home": 0.5, "on": 9}), set()),
    ],
)
def test_a_key_is_idle_only_if_no_measure_gives_it_an_effect(values, expected):
    assert named(idle(values)) == expected


def test_an_intervention_may_test_anyone():
    assert idle(INACCURATE, policies={"mine": with_measures(Constant(0), [Nothing()])}) == []
    assert named(idle(INACCURATE, policies={"mine": Constant(0)})) == {"testing.sensitivity"}


def test_a_parameter_that_every_policy_replaces_is_named():
    values = {"policies": ["test", "isolate"], "params.regime": "lockdown"}
    assert named(idle(values, "hammer-and-scalpel")) == {"params.regime"}


def test_an_idle_key_that_still_ends_the_weeks_says_so():
    (note,) = idle({"disease.asymptomatic_infectiousness": 0.5}, "testing")
    assert "no effect here but to end the model's weekly steps" in note


def test_python_warns_at_the_callers_line():
    tables = {"population": {"agents": 300}, "testing": {"sensitivity": 0.5}}
    for make in (World, lambda model, **more: EpidemicModel(model, "none", **more)):
        with pytest.warns(UserWarning, match="testing.sensitivity has no effect") as caught:
            make("lockdown", **tables)
        assert [each.filename for each in caught] == [__file__]
    closed = {"agents": 300, "contacts": "town", "layer_weights": {"school": 0}}
    with pytest.warns(UserWarning, match='close = "school"'):
        World("lockdown", population=closed)
    with warnings.catch_warnings(action="error"):
        World("lockdown", warn=False, **tables)
        type("OwnStep", (EpidemicModel,), {})("lockdown", "none", **tables)
        World("lockdown", interventions=[Nothing()], **tables)
        EpidemicModel("lockdown", with_measures(Constant(0), [SCREENING]), **tables)


def said(result):
    return named(note for note in result.summary["notes"] if "no effect" in note)


@slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (run, {}),
        (tune, {"search": {"policy.p.level": (0.1, 0.5)}, "evaluations": 7}),
        (validate, {"smallest": 100, "largest": 1000, "runs": 4}),
    ],
)
def test_a_study_names_them_in_its_notes_alone(study, options):
    values = SHORT | SMALL | {"policy.p": RULE | {"on": 0.01, "off": 0}, "town.class_size": 9}
    options |= {"policy": "p"} if study is validate else {}
    result = study(load_scenario("lockdown", values), runner=Runner(1), **options)
    assert said(result) == {"town.class_size"}


@slow
def test_solve_names_them_too():
    assert said(solve(load_scenario("lockdown", INACCURATE))) == {"testing.sensitivity"}


@slow
@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ({"testing.sensitivity": [0.5, 1]}, {"testing.sensitivity"}),
        ({"testing.sensitivity": [0.5, 1], "testing.screening_per_day": [0, 0.1]}, set()),
        ({"policy.p.level": [0.2, 0.4]}, {"policy.p.level"}),
        ({"params.max_lockdown": [0.2, 0.4]}, {"params.max_lockdown"}),
    ],
)
def test_a_varied_key_is_named_if_it_is_idle_at_every_point(vary, expected):
    scenario = load_scenario("lockdown", SHORT | SMALL | {"policies": ["none"]})
    assert said(sweep(scenario, vary, runner=Runner(1))) == expected


@slow
def test_a_key_may_serve_a_policy_that_the_study_does_not_run_unless_it_is_varied():
    town = load_scenario("town", SMALL)
    for key, expected in (
        ("tracing.coverage", set()),
        ("population.compliance", {"population.compliance"}),
    ):
        result = trace(town, {key: [0.2, 0.5]}, outbreaks=2, runner=Runner(1))
        assert said(result) == expected


@slow
def test_a_key_that_acts_only_under_a_stress_is_not_named():
    scenario = load_scenario("lockdown", SMALL | {"town.class_size": 9})
    options = {"stresses": {"town": []}, "vary": {"testing.sensitivity": [0.5]}}
    assert said(robustness(scenario, runner=Runner(1), **options)) == {"testing.sensitivity"}
