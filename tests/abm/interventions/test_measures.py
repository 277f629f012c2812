"""The built-in measures, each against a count or a calculation that does not use them."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation
from planner import MODELS, Constant, InputError, mean_field
from planner.registry import get_model
from tests.abm.interventions.worlds import FEATURES, SYMPTOMS, Does, policy, run, town, world
from tests.abm.tools import assert_mean, assert_same_mean, assert_share, runs, scores

EVERY_KIND = [
    {"close": "community"},
    {"stay_home": 0.5},
    {"transmission": 3, "cost_per_person_day": 1},
    {"doses_per_day": 0.01},
    {"testing": {"screening_per_day": 0.1}, "tracing": {"depth": 3, "direction": "both"}},
]
NOBODY_ILL = {"initial_infected": 0}


def members(simulation, layer):
    spans = simulation.world.contacts.layers.spans
    return spans[:, simulation.world.contacts.layer_names.index(layer), 1] > 0


@pytest.mark.parametrize(
    "features",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "plain")) for name in FEATURES],
)
@pytest.mark.parametrize("model", MODELS)
def test_what_never_starts_or_does_nothing_changes_nothing(model, features):
    params = {"transmission_per_day": 0.22} if model == "groups" else {}
    place = world(model, 600, 56, params, **FEATURES[features])
    kinds = [each for each in EVERY_KIND if features != "network" or "close" not in each]
    late = [each | {"from_day": 56} for each in kinds]
    # A weekly world refuses tracing that might start.
    waiting = [each | {"on": 1e9} for each in kinds if not (place.weekly and "tracing" in each)]

    def nothing(people):
        people.rng.random(5), people.reports, people.true_state()
        for verb in (people.send_home, people.isolate, people.test, people.vaccinate):
            verb([])
        people.scale_risk(people.alive, 1)

    plain, idle = (
        run(place, *measures, depth=0.2, first_cases=range(40))
        for measures in ([], [*late, *waiting, Does(nothing)])
    )
    assert len(plain.line_list()) > 45
    assert idle.metrics() == plain.metrics()
    pd.testing.assert_frame_equal(idle.line_list(), plain.line_list())


@pytest.mark.parametrize("measure", EVERY_KIND, ids=lambda measure: next(iter(measure)))
def test_nothing_changes_before_a_measure_starts(measure):
    place = town(days=60)
    plain, later = (run(place, *ms).line_list() for ms in ([], [measure | {"from_day": 20}]))
    columns = ["person", "infector", "layer", "infected_day"]
    before = [cases.query("infected_day < 20")[columns] for cases in (plain, later)]
    pd.testing.assert_frame_equal(*before)
    assert len(before[0]) > 50
    assert len(plain) != len(later)


@pytest.mark.slow
def test_closing_schools_lowers_the_attack_rate_to_that_of_a_town_without_them():
    place = town(agents=20_000, params={"transmission_per_day": 0.1})
    closed = list(runs(place, policy({"close": "school"}), 6))
    attack = [each.metrics()["attack_pct"] for each in closed]
    assert np.mean(attack) == pytest.approx(51, abs=2)
    assert all("school" not in set(each.line_list()["layer"]) for each in closed)
    same_hazard = {
        "transmission_per_contact_day": place.mixing.transmission_per_day,
        "layer_weights": {"school": 0},
    }
    without = town(agents=20_000, days=place.steps, population=same_hazard)
    assert_same_mean(attack, scores(without, replicates=6)["attack_pct"])


@pytest.mark.parametrize("layer", ["school", "work", "community"])
def test_tracers_find_nobody_in_a_closed_setting(layer):
    tracing = {"coverage": 0, "coverage_by_layer": {layer: 1}, "direction": "both", "depth": 2}
    place = town(days=60, disease=SYMPTOMS, tracing=tracing)
    assert run(place).metrics()["notices_per_person"] > 0.1
    closed = run(place, {"close": layer})
    assert closed.metrics()["interviews_per_person"] > 0.01
    assert closed.metrics()["notices_per_person"] == 0


def test_tracers_remember_when_a_setting_was_closed():
    tracing = {"coverage": 0, "coverage_by_layer": {"school": 1}, "delay_days": 0}
    place = town(agents=5000, days=40, disease=SYMPTOMS, tracing=tracing | {"quarantine_days": 0})
    notices = run(place, {"close": "school", "from_day": 10, "to_day": 30}).counts()["traced"]
    assert notices[10:15].sum() > 0  # For the five days that they look back.
    assert notices[15:30].sum() == 0
    assert notices[30:].sum() > 0


def test_a_share_of_a_setting_closes_whole_groups_and_keeps_them_closed():
    place = town(agents=20_000, params={"transmission_per_day": 0.4}, days=100)
    simulation = Simulation(place, policy({"close": "work", "share": 0.3}))
    simulation.step()
    people = simulation.view()
    out = pd.Series(people.at_home).groupby(people.workplace).mean()
    assert out.pop(-1) == 0
    assert set(out) == {0, 1}
    assert_share(out.sum(), len(out), 0.3)
    at_work = simulation.run().line_list().query("layer == 'work'")["person"]
    infected_in = set(people.workplace[at_work.to_numpy(int)])
    assert not infected_in & set(out.index[out == 1])
    assert len(infected_in) > 0.8 * (out == 0).sum()


def test_a_share_of_a_network_layer_is_that_share_of_its_edges():
    pairs = nx.Graph((k, k + 1) for k in range(0, 4000, 2))
    place = world(network=pairs, days=200, population={"transmission_per_contact_day": 50})
    (layer,) = place.contacts.layer_names
    simulation = run(place, {"close": layer, "share": 0.3}, first_cases=range(0, 4000, 2))
    assert_share(simulation.counts()["new_infections"].sum(), 2000, 0.7)
    assert_share(simulation.counts()["at_home"][0], 4000, 0.3)


@pytest.mark.parametrize("model", MODELS)
def test_each_measure_enters_the_account(model):
    """With nobody infected, the days are head counts times the days in force."""
    place = town(model, days=28, costs={"work_from_home": 0.25})
    plain = run(place, first_cases=[])
    pupils, employed = members(plain, "school"), members(plain, "work")
    old = plain.people()["age"].to_numpy() >= 60

    def used(measure):
        metrics = run(place, measure | {"from_day": 7, "to_day": 17}, first_cases=[]).metrics()
        return {name: value for name, value in metrics.items() if "per_person" in name and value}

    def priced(school=0.0, work=0.0, other=0.0):
        days = {
            "school_days_lost_per_person": 10 * school,
            "work_days_lost_per_person": 7.5 * work,
            "other_days_confined_per_person": 10 * other,
            "days_confined_per_person": 10 * (school + work + other),
        }
        cost = 10 * (50 * school + 0.75 * 168 * work + 20 * other)
        days |= {"economic_cost_per_person": cost, "cost_per_person": cost}
        return pytest.approx({name: value for name, value in days.items() if value})

    out = 100 / 101 if model == "testing" else 1  # The rest are at home with no policy.
    assert used({"close": "school"}) == priced(school=out * pupils.mean())
    assert used({"close": "work"}) == priced(work=out * employed.mean())
    shielded = priced(work=out * (old & employed).mean(), other=out * (old & ~employed).mean())
    assert used({"stay_home": 1, "ages": [60, 120]}) == shielded
    at_work = plain.path()["at_work"][7:17].mean()
    assert used({"close": "community", "share": 0.5}) == priced(other=0.5 * at_work)
    assert used({"transmission": 0.5, "cost_per_person_day": 3})["cost_per_person"] == 30
    assert used({"doses_per_day": 0.01})["cost_per_person"] == pytest.approx(0.1 * 20)


def test_someone_confined_for_two_reasons_is_counted_once():
    place = town(days=10, params=NOBODY_ILL | {"antibody_test": False, "max_lockdown": 1})
    closed = [{"close": layer} for layer in ("school", "work", "community")]
    for depth in (0, 0.5, 1):
        metrics = run(place, *closed, {"stay_home": 0.5}, depth=depth).metrics()
        assert metrics["days_confined_per_person"] == pytest.approx(10)


@pytest.mark.parametrize("assignment", ["rotating", "persistent"])
def test_staying_home_follows_age_compliance_and_assignment(assignment):
    people = {"compliance": 0.5, "assignment": assignment}
    place = town(agents=20_000, days=3, params=NOBODY_ILL, population=people)
    simulation, home = Simulation(place, policy({"stay_home": 0.6, "ages": [65, 79]})), []
    for _ in range(2):
        simulation.step()
        home.append(simulation.people()["place"] == "home")
    ages = simulation.people()["age"]
    assert (ages[home[0]].min(), ages[home[0]].max()) == (65, 79)
    assert_share(home[0].sum(), ages.between(65, 79).sum(), 0.3)
    assert_share((home[0] & home[1]).sum(), home[0].sum(), 0.6 if assignment == "rotating" else 1)


@pytest.mark.parametrize(("priority", "sign"), [("oldest", 1), ("youngest", -1)])
def test_doses_go_by_priority_and_once_to_each(priority, sign):
    place = town(days=200, params=NOBODY_ILL | {"initial_susceptible": 1})
    measure = {"doses_per_day": 0.00625, "priority": priority, "efficacy": 0.7, "ages": [10, 120]}
    simulation = Simulation(place, policy(measure))
    for _ in range(20):
        simulation.step()
    people = simulation.view()
    assert people.vaccinated.sum() == 250  # 12.5 a day.
    waiting = ~people.vaccinated & (people.age >= 10)
    assert (sign * people.age[people.vaccinated]).min() >= (sign * people.age[waiting]).max()
    counts, eligible = simulation.run().counts(), (people.age >= 10).sum()
    assert counts["vaccinations"].sum() == eligible
    assert_share(counts["recovered"].iloc[-1], eligible, 0.7)


FOLLOWED = {
    "slower": [{"transmission": 0.6, "from_day": 14, "to_day": 70, "cost_per_person_day": 2}],
    "faster": [{"transmission": 0.5, "to_day": 28}, {"transmission": 1.7, "from_day": 21}],
    "doses": [{"doses_per_day": 0.012, "efficacy": 0.6, "from_day": 7}],
    "for ever": [{"stay_home": 0.2, "from_day": 14}, {"close": "community", "share": 0.1}],
}
VARIANTS = {
    **{model: (model, {}) for model in ("lockdown", "testing", "vaccine")},
    "timing": ("timing", {"initial_infected": 0.01}),
    "no antibodies": ("lockdown", {"antibody_test": False}),
    "waning": ("vaccine", {"waning_per_week": 0.1, "vaccine_week": 8, "vaccination_cost": 300}),
}


def assert_match_mean_field(variant, measures, agents, replicates):
    model, params = VARIANTS[variant]
    # Orders and doses come once a step, and the agents' rotation is as fine as their steps.
    place, rule = world(model, agents, params=params), policy(*FOLLOWED[measures], depth=0.1)
    _, forecast = mean_field(model, rule, params)
    simulated = pd.DataFrame(each.metrics(gains=False) for each in runs(place, rule, replicates))
    names = ["attack_pct", "doses_per_person", "days_confined_per_person", "cost_per_person"]
    for name in (*names, "measures_cost_per_person", get_model(model).loss):
        assert_mean(simulated[name], forecast[name], slack=0.005 * abs(forecast[name]))


@pytest.mark.slow
@pytest.mark.parametrize("measures", FOLLOWED)
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_model_matches_its_mean_field(variant, measures):
    assert_match_mean_field(variant, measures, 20_000, 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "disease",
    [
        {"infectious_days": "gamma(1000, 0.01)"},
        {"infectious_days": "gamma(1000, 0.01)", "offspring_dispersion": 2},
        {"incubation_days": 5, "transmission_time_days": "skewnormal(0, 1, 0)"},
    ],
    ids=["level", "scheduled", "from onset"],
)
def test_higher_transmission_reaches_those_already_infected(disease):
    """Half of their infectiousness is still to come when it triples, so R0 doubles."""
    testing = {"reporting_share": 0}
    place = world(agents=1_000_000, days=12, disease=disease | {"r0": 1}, testing=testing)
    cases = run(place, {"transmission": 3, "from_day": 5}, first_cases=range(2000)).line_list()
    offspring = cases["infector"].value_counts().reindex(range(2000), fill_value=0)
    assert_mean(offspring, 2, slack=0.02)  # For the depletion of the susceptible.


def test_transmission_is_scaled_only_in_the_named_layers():
    place = town(days=100)
    layers = run(place, {"transmission": 0, "layers": ["work", "household"]}).line_list()["layer"]
    assert set(layers) == {"outside", "school", "community"}


@pytest.mark.slow
@pytest.mark.parametrize("step_days", [None, 0.5])
@pytest.mark.parametrize("model", MODELS)
def test_a_programme_from_day_0_is_that_of_the_scenario(model, step_days):
    programme = {
        "testing": {"screening_per_day": 0.05, "compliance": 0.7, "specificity": 0.95},
        "tracing": {"app_uptake": 0.5, "depth": 3, "direction": "both", "release_test_day": 5},
    }
    common = {"disease": SYMPTOMS, "simulation": {"step_days": step_days}}
    by_measure = run(town(model, 600, 42, **common), programme)
    as_scenario = run(town(model, 600, 42, **common, **programme))
    assert by_measure.counts()["traced"].sum() > 100
    pd.testing.assert_frame_equal(by_measure.counts(), as_scenario.counts())


def test_tracing_that_starts_late_finds_earlier_contacts():
    """Notices that ask nothing leave the epidemic as it is, so the two must agree."""
    tracing = {"coverage": 1, "quarantine_days": 0, "delay_days": 0, "direction": "both"}
    common = {"days": 40, "disease": SYMPTOMS}
    late = run(town(**common), {"tracing": tracing, "from_day": 20}, depth=0.3).counts()["traced"]
    always = run(town(**common, tracing=tracing), depth=0.3).counts()["traced"]
    assert late[:20].sum() == 0 < late[20]
    assert late[20:].tolist() == always[20:].tolist()


@pytest.mark.parametrize("first", ["quarantine", "monitor", "daily_tests"])
@pytest.mark.parametrize("then", [{"action": "quarantine"}, {"action": "monitor"}, {"depth": 0}])
@pytest.mark.slow
def test_nobody_stays_in_quarantine_when_a_programme_changes(first, then):
    testing = {"screening_per_day": 0.1, "specificity": 0.8, "isolation_days": 3}
    simulation = run(
        town(agents=500, days=80, params=NOBODY_ILL),
        {"testing": testing, "tracing": {"action": first}, "to_day": 30},
        {"tracing": then, "from_day": 15, "to_day": 30},
    )
    counts = simulation.counts()
    assert counts["quarantined"][20] > 0
    assert counts.loc[50:, ["isolated", "tests", "traced"]].to_numpy().sum() == 0


@pytest.mark.parametrize("step_days", [None, 0.5])
def test_tests_keep_to_each_capacity_and_a_queue_ends_with_its_programme(step_days):
    capacities = (200, 0, 20, 50)
    measures = [
        {
            "testing": {"screening_per_day": 0.5, "capacity_per_day": each},
            "from_day": 3 * k,
            "to_day": 3 * k + 3,
        }
        for k, each in enumerate(capacities)
    ]
    counts = run(world(days=20, simulation={"step_days": step_days}), *measures).counts()
    tests = counts["tests"].groupby(counts["day"] // 3).sum()
    assert tests.tolist() == pytest.approx([*(3 * each for each in capacities), 0, 0, 0], abs=2)


def test_tracing_can_start_within_a_day():
    place = town(days=21, disease=SYMPTOMS, simulation={"step_days": 0.25}, agents=20_000)
    interviews = run(place, {"tracing": {}, "from_day": 20.25}).counts()["interviews"]
    assert interviews[:81].sum() == 0 < interviews[81:].sum()


def test_a_late_result_keeps_the_isolation_of_its_test():
    def screening(days, **times):
        keys = {
            "screening_per_day": 0.01,
            "specificity": 0,
            "delay_days": 7,
            "isolation_days": days,
        }
        return {"testing": keys, **times}

    place = world(agents=20_000, days=40, params=NOBODY_ILL)
    counts = run(place, screening(1, to_day=1), screening(3, from_day=4, to_day=5)).counts()
    assert counts["isolated"].sum() == pytest.approx(
        counts["tests"][0] + 3 * counts["tests"][4], rel=0.02
    )


def test_reporting_can_start_where_nobody_reported():
    place = world("vaccine", 20_000, 60, testing={"reporting_share": 0})
    cases = run(
        place, {"testing": {"reporting_share": 1}, "from_day": 20, "to_day": 40}
    ).line_list()
    during = cases["infected_day"].between(20, 40)
    assert cases["diagnosed_day"][~during].isna().all()
    assert_share(cases["diagnosed_day"][during].notna().sum(), during.sum(), 0.1)


def test_a_trigger_follows_the_reported_cases():
    place = world(agents=20_000, days=200, surveillance={"case_share": 0.5, "case_delay_days": 3})
    seen = []
    trigger = {"transmission": 0, "on": 1000, "off": 300, "least_days": 12}
    simulation = run(
        place,
        trigger | {"cost_per_person_day": 1},
        Does(lambda people: seen.append(people.reports.weekly_cases_per_100k)),
    )
    expected, since = [], None
    for day, cases in enumerate(seen):
        if since is None and cases >= 1000:
            since = day
        elif since is not None and cases < 300 and day >= since + 12:
            since = None
        expected.append(since is not None)
    counts = simulation.counts()[:-1]
    assert (np.diff(expected, prepend=False)).sum() >= 4
    assert (counts["measure_cost"] > 0).tolist() == expected
    assert counts["new_infections"][expected].sum() == 0


@pytest.mark.parametrize("model", ["lockdown", "timing"])
def test_a_measure_with_no_end_outlasts_the_run_as_a_lockdown_does(model):
    params = {"antibody_test": False} if model == "lockdown" else {"regime": "broad"}
    place = world(model, days=400, params=params)
    by_order, by_measure = (
        Simulation(place, rule, first_cases=[]).run().metrics()
        for rule in (Constant(0.5), policy({"stay_home": 0.5}))
    )
    assert by_measure["welfare_loss_pct"] == pytest.approx(by_order["welfare_loss_pct"], rel=0.05)


def test_a_line_list_that_is_asked_for_midway_is_that_of_the_run():
    measures = [each | {"from_day": 5} for each in EVERY_KIND]
    simulation = Simulation(town(agents=500, days=30), policy(*measures))
    for _ in range(10):
        simulation.step()
    simulation.line_list()
    kept = run(simulation.world, *measures, line_list=True)
    pd.testing.assert_frame_equal(simulation.run().line_list(), kept.line_list())


@pytest.mark.slow
def test_a_copy_goes_on_as_the_run_does():
    measures = [*EVERY_KIND, Does(lambda people: people.isolate(people.rng.choice(100, 5)))]
    simulation = Simulation(town(agents=500, days=30), policy(*measures))
    for _ in range(10):
        simulation.step()
    simulation.path_after(20)
    copies = [copy.deepcopy(simulation), pickle.loads(pickle.dumps(simulation)), simulation]
    whole = run(simulation.world, *measures)
    for each in copies:
        pd.testing.assert_frame_equal(each.run().counts(), whole.counts())


@pytest.mark.parametrize(
    ("place", "measure", "message"),
    [
        (world, {"close": "school"}, "unknown layer 'school'.*\"town\""),
        (town, {"close": "schools"}, "did you mean 'school'"),
        (town, {"close": "household"}, "homes cannot be closed"),
        (town, {"transmission": 0.5, "layers": ["office"]}, "measures.0.layers names an unknown"),
        (world, {"stay_home": 0.5, "ages": [65, 120]}, "measures.0.ages needs ages"),
        (world, {"doses_per_day": 0.01, "priority": "oldest"}, "priority needs ages"),
        (world, {"tracing": {}}, "nothing would start tracing"),
        (world, {"testing": {"sensitivty": 0.5}}, "measures.0.testing.sensitivty; did you mean"),
        (lambda: world("testing"), {"tracing": {}}, "continuous_time"),
    ],
)
def test_a_measure_that_the_world_cannot_carry_out_is_refused(place, measure, message):
    with pytest.raises(InputError, match=message):
        Simulation(place(), policy(measure))
