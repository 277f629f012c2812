"""`[outbreaks]`, and the scenario `outbreak-control` against a branching process."""

import math
from pathlib import Path

import pytest

from abm import Simulation
from experiments import Runner, load_result, load_scenario, reproduce, robustness, sweep, trace
from experiments.execution.arms import make_arms
from experiments.execution.jobs import simulate
from experiments.studies import outbreak_control
from experiments.studies.trace.outbreaks import outbreak_job
from experiments.views.report import page_of, redraw
from planner import InputError
from tests.experiments.studies.branching import INDEPENDENT_PCT, Design, contained_share

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1" / "trace"
SMALL = {"population.agents": 2000, "simulation.replicates": 2, "simulation.days": 30}
STILL = {"disease.r0": 0, "disease.infectious_days": [0, 0, 0, 1]}
"""Cases who infect nobody, for exactly 3 days."""


def outbreaks(scenario, values, count):
    (arm,) = make_arms(load_scenario(scenario, values | {"policies": ["none"]}))
    return simulate([outbreak_job(arm, count)], Runner(1))[0].metrics


def assert_share(runs, expected, expected_runs=math.inf):
    error = math.sqrt(expected * (1 - expected) * (1 / len(runs) + 1 / expected_runs))
    assert abs(runs["contained"].mean() - expected) <= 4 * error


def small_trace(values, vary=None, **options):
    scenario = load_scenario("outbreak-control", SMALL | values)
    vary = vary or {"tracing.coverage": [1.0]}
    return trace(scenario, vary, **{"outbreaks": 3} | options, runner=Runner(1))


def design_in_report(result):
    return page_of(result).sections[0].parts[0]


@pytest.mark.parametrize(
    ("values", "over_by_day", "contained"),
    [
        ({"disease.incubation_days": 10}, 10, False),
        ({"disease.incubation_days": 10}, 10.01, True),
        ({"disease.incubation_days": 10, "disease.asymptomatic_share": 1}, 9, False),
        ({"disease.incubation_days": 1}, 2, True),
        ({"disease.presymptomatic_days": [0, 0, 1]}, 2, False),
        ({"disease.presymptomatic_days": [0, 0, 0, 0, 0, 1]}, 2, True),
        ({"disease.presymptomatic_days": [0, 1], "disease.latent_days": [0] * 7 + [1]}, 8, False),
        ({}, 0.5, True),
    ],
)
def test_the_last_onset_decides(values, over_by_day, contained):
    """It may follow recovery or be notional. One that the infection does not reach is none."""
    values = SMALL | STILL | values | {"outbreaks.over_by_day": over_by_day}
    assert outbreaks("lockdown", values, 2)["contained"].tolist() == [contained] * 2


def test_a_case_without_onset_counts_by_its_day_of_infection():
    # A case of fixed length with R0 = 1 infects nobody with chance exp(-0.99), as 1% are immune.
    values = STILL | {"disease.r0": 1, "outbreaks": {"first_cases": 1, "over_by_day": 1e-6}}
    assert_share(outbreaks("lockdown", {"population.agents": 5000} | values, 400), math.exp(-0.99))


def test_max_cases_counts_the_first_cases_and_is_itself_too_many():
    # Offspring are geometric with a mean of 1: none with chance 1/2, and one with chance 1/4.
    values = {"disease.r0": 1, "population.agents": 500, "params.initial_susceptible": 0.99}
    values["outbreaks"] = {"first_cases": 1, "max_cases": 3}
    runs = outbreaks("lockdown", values | {"disease.infectious_days": 2}, 400)
    assert_share(runs, 1 / 2 + 1 / 4 * 1 / 2)
    assert set(runs["cases"][runs["contained"] > 0]) == {1, 2}


def test_the_immune_stay_immune():
    # R0 = 3 among a third who are susceptible is 1, so a lone case infects nobody with chance 1/2.
    values = {"disease.r0": 3, "population.agents": 900, "params.initial_susceptible": 1 / 3 - 0.01}
    values["outbreaks"] = {"first_cases": 1, "max_cases": 2}
    assert_share(outbreaks("lockdown", values, 300), 1 / 2)


def test_an_outbreak_stops_once_it_is_settled_and_is_never_replayed(monkeypatch):
    begun, begin = [], Simulation._begin
    monkeypatch.setattr(Simulation, "_begin", lambda s, keep: (begun.append(keep), begin(s, keep)))
    runs = outbreaks("outbreak-control", {"tracing": None, "outbreaks.first_cases": 100}, 3)
    assert begun.count(True) == 3
    assert (runs["cohort"] == 100).all() and runs["cases"].between(5000, 10_000).all()


def test_a_small_outbreak_agrees_with_the_branching_process():
    limits = {"first_cases": 5, "over_by_day": 30, "max_cases": 40}
    values = {"outbreaks": limits, "tracing.coverage": 0.5, "population.agents": 10_000}
    expected = contained_share(Design(0.5, **limits), 2000)
    assert_share(outbreaks("outbreak-control", values, 500), expected, 2000)


@pytest.mark.slow
@pytest.mark.parametrize(("coverage", "count"), [(0.6, 1000), (0.8, 2000)])
def test_the_branching_process_here_gives_the_independent_figures(coverage, count):
    expected = INDEPENDENT_PCT[coverage] / 100
    error = math.sqrt(expected * (1 - expected) * (1 / count + 1 / 10_000))
    assert contained_share(Design(coverage), count) == pytest.approx(expected, abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "design"),
    [
        ({}, Design(0.6)),
        ({}, Design(0.8)),
        ({"disease.r0": 3.5}, Design(0.8, r0=3.5)),
        ({"testing.reporting_delay_days": "weibull(2.3, 9.5)"}, Design(0.8, delay=(2.3, 9.5))),
        ({"disease.transmission_time_days": "skewnormal(0, 2, 0.7)"}, Design(0.8, skew=0.7)),
        ({"disease.offspring_dispersion": 2}, Design(0.6, k=2)),
        ({"disease.asymptomatic_share": 0.1}, Design(0.8, asymptomatic=0.1)),
    ],
)
def test_a_changed_design_agrees_with_the_branching_process(values, design):
    expected = contained_share(design, 1000)
    runs = outbreaks("outbreak-control", values | {"tracing.coverage": design.coverage}, 600)
    assert_share(runs, expected, 1000)
    if values:  # The change is large enough that this test would miss its absence.
        assert abs(expected - contained_share(Design(design.coverage), 1000)) > 0.1


@pytest.mark.slow
def test_finding_the_infector_too_agrees_with_the_branching_process():
    expected = contained_share(Design(0.8, tells_infector=True), 2000)
    assert_share(
        outbreaks("outbreak-control", {"tracing.finds_infector": True}, 600), expected, 2000
    )


def test_the_report_gives_the_definition_that_was_used(tmp_path):
    result = small_trace({"outbreaks.max_cases": 200})
    assert result.summary["containment"] == {"over_by_day": 84, "max_cases": 200}
    for text in (design_in_report(result), result.findings[1]):
        assert "fewer than 200 cases in all and no onset from day 84" in text
    assert "stay immune" in design_in_report(result)
    page = result.save(tmp_path).read_text("utf-8")
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page
    assert "dies out before there are 100." in design_in_report(small_trace({"outbreaks": None}))


def test_an_old_result_keeps_its_own_wording():
    text = design_in_report(load_result(FORMAT_1))
    assert "everyone else susceptible" in text and "immune" not in text


def test_the_limits_can_be_varied():
    vary = {"outbreaks.first_cases": [1, 30], "outbreaks.over_by_day": [0.001, 500]}
    result = small_trace({"disease.r0": 0, "outbreaks.max_cases": None}, vary)
    contained = [entry["metrics"]["contained_pct"]["mean"] for entry in result.summary["grid"]]
    assert contained == [0, 100, 0, 100]
    assert "from 1 or 30 infected" in design_in_report(result)
    assert "no onset from day 0.001 or 500" in design_in_report(result)


def test_the_saved_scenario_holds_the_first_cases_that_were_used():
    assert "first_cases = 7\n" in small_trace({}, first_cases=7).texts["scenario.toml"]


@pytest.mark.parametrize(
    ("values", "noted"),
    [
        ({}, True),
        ({"outbreaks.max_cases": 200}, False),
        ({"outbreaks": None}, False),
        ({"outbreaks": None, "params.initial_susceptible": 0.1}, True),
        ({"outbreaks": {"over_by_day": 900, "first_cases": 100}}, True),
        ({"outbreaks": {"over_by_day": 900}, "disease.r0": 0.2}, False),
    ],
)
def test_depletion_is_noted_where_it_would_flatter(values, noted):
    notes = small_trace(values).summary["notes"]
    assert any("flatters containment" in note for note in notes) == noted


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"outbreaks.max_cases": 20}, {}, r"max_cases \(20\) .* above first_cases \(20\)"),
        ({"outbreaks.max_cases": 30}, {"first_cases": 30}, "above first_cases"),
        ({"outbreaks.first_cases": 1990}, {}, "too few"),
        ({"outbreaks.first_cases": 0}, {}, "outbreaks.first_cases is 0"),
        ({"outbreaks.over_by_day": 0}, {}, "outbreaks.over_by_day is 0"),
        ({}, {"first_cases": 3, "vary": {"outbreaks.first_cases": [1, 2]}}, "keep one"),
    ],
)
def test_an_impossible_design_is_refused_in_one_line(values, options, message):
    with pytest.raises(InputError, match=message) as caught:
        small_trace(values, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("study", [sweep, robustness])
def test_other_studies_refuse_to_vary_what_they_do_not_read(study):
    with pytest.raises(InputError, match="only trace reads it"):
        study("outbreak-control", vary={"outbreaks.max_cases": [100, 200]})


def test_reproduce_sets_the_published_row_beside_ours(monkeypatch, tmp_path):
    monkeypatch.setattr(outbreak_control, "OUTBREAKS", 4)
    result = reproduce("outbreak-control", runner=Runner(1))
    table = result.tables["outbreak_control"]
    assert table["published_pct"].tolist() == [6.7, 10.0, 17.5, 42.5, 87.1, 100]
    assert "With 4 outbreaks a point, our standard error is up to 25.0" in result.findings[0]
    page = result.save(tmp_path).read_text("utf-8")
    assert page.count("<img") == 1 and "one delay" in page
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page
    with pytest.raises(InputError, match="did you mean 'outbreak-control'"):
        reproduce("outbreak_control")
