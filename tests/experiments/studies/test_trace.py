from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.stats import ttest_1samp

from abm import Simulation
from experiments import Runner, load_result, load_scenario, trace
from experiments.analysis.intervals import estimate, jackknife
from experiments.execution.arms import make_arms
from experiments.execution.jobs import Job, simulate
from experiments.studies.trace import loop as trace_loop
from experiments.studies.trace.outbreaks import outbreak_estimates, outbreak_job
from experiments.studies.trace.signals import count_signals, signal_estimates
from experiments.studies.trace.study import _with_programme
from experiments.views.report import redraw
from planner import Constant, solve
from planner.settings import InputError

SMALL = {
    "population.agents": 1500,
    "params.initial_unknown_infected": 0.01,
    "params.horizon_weeks": 20,
    "simulation.replicates": 4,
}
VARY = {"tracing.coverage": [0.0, 1.0], "tracing.household_quarantine": [False]}


def assert_near(value, expected):
    """Within twice the 95% interval, which is about four standard errors."""
    low, high = value["ci95"]
    assert abs(value["mean"] - expected) <= high - low, value


def first_arm(model, values):
    return make_arms(load_scenario({"model": model, "policies": ["none"]}, values))[0]


@pytest.fixture(scope="module")
def result():
    scenario = load_scenario("tracing", SMALL | {"tracing.app_uptake": 0})
    return trace(scenario, VARY, outbreaks=12, runner=Runner(1))


def test_finding_nobody_is_exactly_no_tracing(result):
    assert result.summary["grid"][0]["metrics"] == result.summary["no_tracing"][0]["metrics"]
    # The study shares those runs, which is right only if the engine would give the same.
    nobody = {"coverage": 0, "app_uptake": 0, "household_quarantine": False}
    idle, absent = (
        Simulation(load_scenario("tracing", SMALL | {"tracing": table}).world(), Constant()).run()
        for table in (nobody, None)
    )
    assert idle.counts().equals(absent.counts())


def test_a_weekly_model_leaves_its_weeks_without_being_given_a_step():
    scenario = load_scenario("testing", SMALL | {"policies": ["none"]})
    with_programme, _ = _with_programme(scenario)
    world = with_programme.with_values({"tracing": None}).world()
    assert with_programme.simulation.step_days is None and not world.weekly
    assert load_scenario("tracing").simulation.step_days is None


def test_full_coverage_cuts_infections_at_the_price_of_quarantine(result):
    none, full = (entry["metrics"] for entry in result.summary["grid"])
    assert full["r_cut_pct"]["ci95"][0] > 0
    assert full["attack_pct"]["ci95"][1] < none["attack_pct"]["ci95"][0]
    assert full["quarantine_days_per_person"]["ci95"][0] > 0
    assert none["quarantine_days_per_person"]["mean"] == none["signal_if_infected"]["mean"] == 0


def test_each_round_believes_what_the_last_one_measured(result):
    rounds = result.summary["loop"]["rounds"]
    assert len(rounds) > 1
    assert rounds[0]["believed"] == {"signal_if_infected": 0.38, "signal_if_susceptible": 0.0044}
    for earlier, later in pairwise(rounds):
        assert later["believed"] == {k: v["mean"] for k, v in earlier["measured"].items()}


def test_the_map_holds_the_planners_own_gains(result):
    loop = result.summary["loop"]
    params = {"initial_unknown_infected": 0.01, "horizon_weeks": 20}
    measured = {name: loop[name]["mean"] for name in loop["rounds"][0]["believed"]}
    for place, own in (("Germany", {"signal_preset": "germany"}), ("This programme", measured)):
        gain = solve("testing", params | own).metrics["welfare_gain_pct"]
        assert loop["planner_gain"][place] == pytest.approx(gain)


def test_scarce_tracers_weaken_the_signal_and_prevalence_adds_false_ones(result):
    scarce, *_, ample = result.tables["capacity"].to_dict("records")
    assert scarce["signal_if_infected_high"] < ample["signal_if_infected_low"]
    bands = result.tables["prevalence"].query("interviews_per_1000 == 'no limit'")
    assert bands["signal_if_susceptible"].iloc[0] < bands["signal_if_susceptible"].iloc[-1]


@pytest.mark.slow
def test_a_saved_result_redraws_the_same(result, tmp_path):
    page = result.save(tmp_path).read_text()
    assert redraw(load_result(tmp_path), tmp_path).read_text() == page


def test_a_loop_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(trace_loop, "MAX_ROUNDS", 1)
    monkeypatch.setattr(trace_loop, "MAP_IF_INFECTED", (0.0, 0.5))
    values = {"params.signal_preset": "germany", "simulation.replicates": 1}
    findings, summary, _ = trace_loop.close_loop(
        load_scenario("tracing", SMALL | values), Runner(1)
    )
    assert not summary["stable"] and "not stable" in findings[0]


@pytest.mark.parametrize("step_days", [None, 1, 0.5])
def test_the_models_own_signal_chances_are_recovered_at_any_step(step_days):
    known = {"signal_if_infected": 0.45, "signal_if_susceptible": 0.03}
    values = {"params": known, "population.agents": 10_000, "simulation.days": 80}
    arm = first_arm("testing", values | {"simulation.step_days": step_days})
    (outcome,) = simulate([Job(arm, measure=count_signals)], Runner(1))
    for name, value in signal_estimates(outcome.arrays["signals"]).items():
        assert_near(value, known[name])
        assert np.ptp(value["ci95"]) < 0.05 * known[name]


def test_signals_spread_over_the_week_compound():
    counts = np.ones((2, 1, 4, 7)) * np.array([10, 100, 1, 100])[:, None]
    measured = signal_estimates(counts)
    assert measured["signal_if_infected"]["mean"] == pytest.approx(1 - 0.9**7)
    assert measured["signal_if_susceptible"]["mean"] == pytest.approx(1 - 0.99**7)


@pytest.mark.slow
@pytest.mark.parametrize(("r0", "first_cases"), [(0.7, 5), (1.5, 2)])
def test_r_and_containment_match_branching_theory(r0, first_cases):
    # With exponential infections, one case's line dies out with chance min(1, 1 / R0).
    arm = first_arm("timing", {"params.r0": r0, "population.agents": 50_000})
    arm = arm.under({"outbreaks.first_cases": first_cases})
    (outcome,) = simulate([outbreak_job(arm, 300)], Runner(1))
    found = outbreak_estimates(outcome.metrics, outcome.metrics)
    assert_near(found["r"], r0)
    assert np.ptp(found["r"]["ci95"]) < 0.15
    assert_near(found["contained_pct"], 100 * min(1, 1 / r0) ** first_cases)


def test_offspring_are_those_of_the_transmission_tree():
    simulation = Simulation(load_scenario("tracing", SMALL).world(), Constant())
    for _ in range(40):
        simulation.step()
    tree, (offspring, over) = simulation.transmission_tree(), simulation.offspring()
    cases = sorted(tree, key=lambda person: (tree.nodes[person]["infected_day"], person))
    assert offspring.tolist() == [tree.out_degree(person) for person in cases]
    assert over.tolist() == [tree.nodes[case]["state"] in ("recovered", "dead") for case in cases]


def test_the_jackknife_of_a_mean_is_the_interval_of_a_mean():
    sample = np.random.default_rng(1).normal(size=9)
    value = jackknife(lambda totals: totals[:, 0] / totals[:, 1], np.c_[sample, np.ones(9)])
    assert value["ci95"] == pytest.approx(estimate(sample)["ci95"])
    low, high = ttest_1samp(sample, 0).confidence_interval()
    assert high - low <= np.ptp(value["ci95"]) < 1.2 * (high - low)


@pytest.mark.parametrize("model", ["lockdown", "vaccine", "timing"])
def test_any_model_gets_a_programme_on_a_network(model, tmp_path):
    graph = nx.relabel_nodes(nx.gnm_random_graph(150, 900, seed=1), "p{}".format)
    nx.to_pandas_edgelist(graph).to_csv(tmp_path / "edges.csv", index=False)
    values = {"population.contacts": str(tmp_path / "edges.csv"), "simulation.replicates": 2}
    vary = {"tracing.coverage": [1.0], "simulation.days": [60, 90]}
    result = trace(load_scenario(model, values), vary, outbreaks=3, runner=Runner(1))
    assert "loop" not in result.summary and "[tracing]" in result.texts["scenario.toml"]
    assert [entry["point"] for entry in result.summary["no_tracing"]] == [
        {"simulation.days": 60},
        {"simulation.days": 90},
    ]
    assert result.summary["cohort"] == [15]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outbreaks": 0}, "outbreaks is 0"),
        ({"outbreaks": 10**9}, "lower --outbreaks"),
        ({"first_cases": 1450}, "too few"),
        ({"vary": {"tracing.coverage": [60]}}, "did you mean 0.6"),
        ({"vary": {"model": ["timing"]}}, "cannot vary model"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        trace(load_scenario("tracing", SMALL), **options)


@pytest.mark.slow
def test_tracing_cuts_r_on_the_haslemere_network(public_data):
    values = {
        "population.contacts": str(public_data / "haslemere_firth2020_edges.csv"),
        "network": {"weight_column": "days_in_contact", "people": 468},
        "simulation.replicates": 5,
    }
    result = trace(load_scenario("tracing", values), {"tracing.coverage": [0.9]}, runner=Runner(1))
    assert result.summary["cohort"] == [46]
    assert result.summary["grid"][0]["metrics"]["r_cut_pct"]["ci95"][0] > 0
