"""A policy's measures in every study, against runs made by hand."""

import datetime

import numpy as np
import pytest

import epiplan
from epiplan import Constant, InputError, Simulation, with_measures
from experiments.analysis.notes.measures import measure_notes
from experiments.execution.arms import make_arms
from experiments.studies.validate.study import make_pairs

SPRING = [
    {"close": "school", "from_day": 20, "to_day": 80},
    {"stay_home": 0.8, "ages": [65, 120]},
    {"transmission": 0.7, "layers": ["work", "community"], "from_day": 40},
    {"doses_per_day": 0.005, "priority": "oldest", "efficacy": 0.9},
    {"tracing": {"coverage": 0.9}, "from_day": 30},
]


def scenario(measures=SPRING, values=None, **tables):
    base = {
        "model": "lockdown",
        "policies": ["none", "spring"],
        "population": {"agents": 1000, "contacts": "town"},
        "disease": {"incubation_days": 12},
        "simulation": {"replicates": 2, "days": 100},
        "policy": {"spring": {"kind": "none", "measures": measures}},
    }
    return epiplan.load_scenario(base | tables, values)


def by_hand(given, measures=SPRING, metric="cost_per_person"):
    policy = with_measures(Constant(), measures)
    return [Simulation(given.world(), policy, k).run().metrics()[metric] for k in range(2)]


def of_spring(result, query="policy == 'spring'", metric="cost_per_person"):
    return result.tables["replicates"].query(query)[metric].tolist()


@pytest.mark.slow
def test_run_saves_them_and_says_what_the_mean_field_lacks(tmp_path):
    dated = [
        {"close": "school", "from_date": datetime.date(2020, 3, 21), "to_day": 80},
        *SPRING[1:],
    ]
    given = scenario(dated, start_date=datetime.date(2020, 3, 1))
    result = epiplan.run(given, workers=1)
    assert of_spring(result) == by_hand(given)
    (note,) = [each for each in result.summary["notes"] if "cannot follow" in each]
    assert all(word in note for word in ("school", "age group", "work", "doses", "tracing"))
    (tmp_path / "saved.toml").write_text(given.to_toml())
    assert epiplan.load_scenario(tmp_path / "saved.toml").measures() == given.measures()


@pytest.mark.slow
def test_a_sweep_varies_one_key_of_one_measure():
    key = "policy.spring.measures.0.to_day"
    result = epiplan.sweep(scenario(values={"policies": ["spring"]}), {key: [30, 80]}, workers=1)
    costs = [case["simulated"]["cost_per_person"]["mean"] for case in result.summary["cases"]]
    shorter = [SPRING[0] | {"to_day": 30}, *SPRING[1:]]
    assert costs == pytest.approx([np.mean(by_hand(scenario(), m)) for m in (shorter, SPRING)])
    with pytest.raises(InputError, match="measures lists 5, numbered from 0"):
        scenario(values={"policy.spring.measures.5.to_day": 9})


def test_a_table_of_measures_alone_needs_no_kind():
    tables = {name: {"measures": SPRING[:1]} for name in ("spring", "optimal")}
    specs = scenario(policy=tables, policies=[]).policy_specs()
    assert (specs["spring"].kind, specs["optimal"].kind) == ("none", "optimal")


def test_a_measure_that_never_starts_changes_nothing_and_is_named():
    result = epiplan.run(scenario([{"close": "work", "from_day": 100}]), workers=1)
    assert of_spring(result) == of_spring(result, "policy == 'none'")
    assert any(
        'close = "work" from day 100 has no effect' in note for note in result.summary["notes"]
    )


@pytest.mark.parametrize(
    ("measures", "values", "words"),
    [
        ([{"close": "work"}], {"town.employed_share": 0}, "nobody has contacts there"),
        ([{"stay_home": 1, "ages": [110, 120]}], {}, "nobody is aged 110 to 120"),
        ([{"testing": {"compliance": 1}}], {}, "has those values anyway"),
        ([{"testing": {"compliance": 0}}, {"testing": {"compliance": 1}, "from_day": 9}], {}, None),
        (SPRING[-1:], {"tracing.coverage": 0.3}, None),
        ([{"tracing": {"coverage": 1}}], {"tracing.coverage": 0.3}, "replaces it throughout"),
    ],
)
def test_a_measure_or_a_key_without_effect_is_named(measures, values, words):
    arms = make_arms(scenario(measures, values))
    idle = [note for note in measure_notes(arms, forecasts=False) if "no effect" in note]
    assert [words in note for note in idle] == ([True] if words else [])


@pytest.mark.slow
def test_a_trigger_that_no_run_reaches_is_named():
    measures = [{"close": "work", "on": 1e6}, {"close": "school", "on": 10}]
    notes = epiplan.run(scenario(measures), workers=1).summary["notes"]
    assert ['"work"' in note for note in notes if "never started" in note] == [True]


def test_all_policies_leave_a_weekly_models_weeks_together():
    tables = {"model": "testing", "population": {"agents": 1000}, "disease": {}}
    waits = [{"tracing": {}, "on": 1e9}]
    result = epiplan.run(scenario(waits, **tables), workers=1)
    assert of_spring(result) == of_spring(result, "policy == 'none'")
    assert any(
        "continuous_time is set for every policy" in note for note in result.summary["notes"]
    )
    for measures in ([{"tracing": {}, "from_day": 500}], [{"transmission": 0.5}]):
        assert scenario(measures, **tables).world().weekly


@pytest.mark.slow
def test_the_runs_without_tracing_have_none_from_a_measure():
    given = scenario(SPRING[-1:], {"policies": ["spring"], "tracing.coverage": 0.1})
    summary = epiplan.trace(given, {"tracing.coverage": [0]}, outbreaks=3, workers=1).summary
    (traced,), (untraced,) = summary["grid"], summary["no_tracing"]
    assert untraced["metrics"]["notices_per_person"]["mean"] == 0
    expected = by_hand(
        given.with_values({"tracing.coverage": 0}), SPRING[-1:], "notices_per_person"
    )
    assert traced["metrics"]["notices_per_person"]["mean"] == pytest.approx(np.mean(expected))
    assert min(expected) > 0


def test_validation_holds_the_mean_field_only_to_what_it_follows():
    pairs = make_pairs(scenario(), "spring", {}, 1000, [])
    assert len(pairs.own.agents.carried.measures) == 5
    (doses,) = pairs.seeded.agents.carried.measures
    assert (doses.doses_per_day, doses.priority) == (0.005, "random")
    assert pairs.seeded.agents.scenario.population.contacts == "mixed"


def test_a_trigger_becomes_its_dates_in_an_open_loop_plan():
    tables = {"population": {"agents": 1000}, "disease": {}, "surveillance": {"case_share": 1}}
    measures = [{"transmission": 0.1, "on": 3000, "off": 1000}]
    pair = make_pairs(scenario(measures, **tables), "spring", {}, 1000, []).own
    by_date = pair.open_loop()
    assert pair.feedback and len(by_date.agents.carried.measures) > 1
    assert all(each.on is None for each in by_date.agents.carried.measures)
    assert by_date.path["infected"].tolist() == pair.path["infected"].tolist()


@pytest.mark.slow
def test_robustness_tries_them_under_each_stress():
    given = scenario()
    result = epiplan.robustness(
        given, stresses={"transmission": [1.25]}, estimated=False, workers=2
    )
    for stress, rate in (("unstressed", 0.2), ("transmission=1.25", 0.25)):
        world = given.with_values({"params.transmission_per_day": rate})
        assert of_spring(result, f"policy == 'spring' and stress == '{stress}'") == by_hand(world)


@pytest.mark.slow
def test_tune_finds_that_a_free_vaccine_should_come_early():
    given = scenario([{"doses_per_day": 0.05, "from_day": 60}, SPRING[-1]], {"rank_by": "costs"})
    search = {
        "policy.spring.measures.0.from_day": (0, 80),
        "policy.spring.measures.1.tracing.delay_days": (0, 3),
    }
    summary = epiplan.tune(given, search=search, evaluations=10, workers=1).summary
    assert summary["values"]["policy.spring.measures.0.from_day"] < 30


@pytest.mark.slow
def test_validation_ends_with_the_measures_that_the_mean_field_lacks():
    given = scenario([*SPRING, {"transmission": 0.7, "on": 100}])
    summary = epiplan.validate(given, policy="spring", largest=10_000, runs=4, workers=1).summary
    assert summary["ladder"][-1]["rung"] == "measures that the mean field lacks"
