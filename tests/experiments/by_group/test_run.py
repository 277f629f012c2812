"""`run` on a declared model: its tables by group, its caps, and its report."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

from experiments import Runner, load_result, load_scenario, run
from experiments.execution.runs import _of_a_death
from experiments.views.report import page_of, redraw
from planner import GroupOrders

EVEN = [[1, 1, 1]] * 3
PARAMS = {
    "transmission_per_day": 0.4,
    "infectious_days": 8,
    "horizon_days": 60,
    "initial_infected": 0.02,
    "initial_susceptible": 0.9,
    "contacts": {"home": EVEN, "work": EVEN, "other": EVEN},
    "output_by_setting": {"work": 0.75, "other": 0.25},
    "doses_per_day": 0.004,
}
RUNS = 8


def shield(seen):
    return GroupOrders(lockdown={"old": {"work": 0.8, "other": 0.4}}, doses={"old": 0.004})


def result_with(**params):
    tables = {"model": "groups", "policies": ["none"], "params": PARAMS | params}
    scenario = load_scenario(tables, {"population.agents": 4000, "simulation.replicates": RUNS})
    return run(scenario, policies={"shield": shield}, frontier=False, runner=Runner(1))


plain = cache(result_with)


@cache
def capped():
    """At the load that shielding reaches on the mean field. Lives are cheap, so no policy wins."""
    peak = plain().summary["policies"]["shield"]["mean_field"]["peak_load_pct"]
    return result_with(max_hospital_load=peak / 100, value_of_life=0, working_years=0)


def test_the_groups_add_up_to_the_whole_on_the_agents_and_on_the_mean_field():
    tables = plain().tables
    parts = tables["by_group"].groupby(["policy", "metric"])[["mean", "mean_field"]].sum()
    whole = tables["metrics"].set_index(["policy", "metric"])[["mean", "mean_field"]]
    for policy in ("none", "shield"):
        for metric in ("attack_pct", "total_deaths_pct", "days_confined_per_person"):
            expected = whole.loc[policy, metric].tolist()
            assert parts.loc[policy, f"part_of_{metric}"].tolist() == pytest.approx(expected)


def test_each_group_fares_as_on_the_mean_field():
    rows = plain().tables["by_group"].set_index(["policy", "metric", "group"]).sort_index()
    attack = rows.loc["shield", "attack_pct_in_group"]
    assert (abs(attack["mean"] - attack["mean_field"]) < 4 * attack["sd"] / RUNS**0.5).all()
    assert attack["high"]["old"] < attack["low"]["young"]
    # 60 days of doses are more than the old can take.
    dosed = rows.loc["shield", "vaccinated_pct_in_group"]["mean_field"]
    assert dosed[["young", "old"]].tolist() == pytest.approx([0, 100])


def test_the_orders_are_those_given_by_group_and_setting():
    rows = plain().tables["orders_by_group"].query("policy == 'shield'")
    for column in ("mean_field", "mean"):
        depths = rows.query("series == 'lockdown_pct'").groupby(["group", "setting"])[column].mean()
        assert depths["old"].to_dict() == pytest.approx({"work": 80, "other": 40})
        assert depths.drop("old").max() == 0
        doses = rows.query("series == 'doses_pct_per_day' and group == 'old'")[column]
        assert (doses.iloc[0], doses.iloc[-1], doses.sum()) == pytest.approx((0.4, 0, 21), abs=0.01)


def test_the_share_of_runs_over_a_cap_is_counted_from_the_replicates():
    result = capped()
    found = result.summary["caps"]["shield"]["peak_load_pct"]
    peaks = result.tables["replicates"].query("policy == 'shield'")["peak_load_pct"]
    over = peaks[peaks > found["cap"]]
    exact = binomtest(len(over), RUNS).proportion_ci()
    assert found["broken_pct"]["mean"] == pytest.approx(100 * len(over) / RUNS)
    assert found["broken_pct"]["ci95"] == pytest.approx(100 * np.array(exact))
    assert found["median_excess"] == pytest.approx(over.median() - found["cap"])
    assert result.tables["caps"]["mean_field_breaks"].tolist() == [True, False]
    assert any("'shield' just meets" in x and "chance breaks it" in x for x in result.findings)
    assert "caps" not in plain().summary


def test_a_policy_that_wins_by_breaking_a_cap_is_named():
    result = capped()
    assert result.summary["lowest"] == ["none"]
    (finding,) = (x for x in result.findings if x.startswith("But 'none' breaks the cap on hosp"))
    assert "Within the caps, 'shield' has the lowest total loss" in finding


def test_one_more_death_costs_a_life_of_the_dearest_group_that_can_die():
    params = {"interest_per_year": 0, "cure_per_year": 0, "wage": 1, "fatality": [0, 0.01, 0.06]}
    shifts = _of_a_death(load_scenario({"model": "groups", "params": params}), 1e-4)
    assert shifts["total_loss_pct"] == pytest.approx(100 * 1e-4 * (10 + 35))
    assert shifts["economic_loss_pct"] == pytest.approx(100 * 1e-4 * 10)


@pytest.mark.slow
def test_the_report_is_redrawn_from_the_saved_tables(tmp_path):
    page = capped().save(tmp_path).read_text("utf-8")
    drawn = {file.stem.removeprefix("figure-") for file in tmp_path.glob("*.png")}
    assert {"lockdown-by-group", "doses-by-group", "hospital-load"} <= drawn
    assert redraw(load_result(tmp_path), tmp_path).read_text("utf-8") == page


def test_there_are_no_doses_to_draw_without_a_vaccine():
    tables = {"model": "groups", "policies": ["none"], "params": {"horizon_days": 10}}
    scenario = load_scenario(tables, {"population.agents": 500, "simulation.replicates": 1})
    sections = page_of(run(scenario, frontier=False, runner=Runner(1))).sections
    (orders,) = (each for each in sections if each.heading == "The orders by group")
    assert [chart.name for chart in orders.parts] == ["lockdown-by-group"]
