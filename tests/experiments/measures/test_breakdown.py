"""The tables `by_age` and `by_layer` of `run`."""

import numpy as np
import pandas as pd
import pytest

import epiplan
from experiments.studies.run import study
from tests.abm.tools import NO_POLICY, STANDARD_ERRORS

TOWN = {"agents": 1000, "contacts": "town"}


def run(tables, **options):
    scenario = {"model": "lockdown", "policies": ["none"], "population": TOWN} | tables
    return epiplan.run(scenario, workers=1, **options)


def cells(table, policy, metric):
    rows = table[(table["policy"] == policy) & (table["metric"] == metric)]
    return rows.set_index(table.columns[1])


@pytest.mark.slow
def test_every_replicate_counts_and_differences_are_paired(monkeypatch, tmp_path):
    monkeypatch.setattr(study, "BAND_REPLICATES", 2)
    shut = epiplan.with_measures(epiplan.Constant(0.1), [{"close": "school"}])
    result = run({"simulation": {"replicates": 5, "days": 100}}, policies={"shut": shut})
    world = epiplan.World("lockdown", population=TOWN, simulation={"days": 100})
    for name in ("by_age", "by_layer"):
        none, own = (
            pd.concat(
                {k: getattr(epiplan.Simulation(world, each, k).run(), name)() for k in range(5)}
            )
            for each in (NO_POLICY, shut)
        )
        for metric in own.columns.drop("share_of_infections_pct", errors="ignore"):
            rows = cells(result.tables[name], "shut", metric)
            for column, runs in {"mean": own, "difference": own - none}.items():
                means = runs[metric].groupby(level=1, sort=False).mean()
                np.testing.assert_allclose(rows[column], means, atol=1e-9)
            if metric.startswith("part_of_"):
                total = result.summary["policies"]["shut"]["simulated"][metric[8:]]["mean"]
                assert rows["mean"].sum() == pytest.approx(total)
    gaps = (own - none)["part_of_attack_pct"].xs("work", level=1)
    work = cells(result.tables["by_layer"], "shut", "part_of_attack_pct").loc["work"]
    assert work["difference_high"] - work["difference"] >= 2.77 * gaps.sem()
    shares = cells(result.tables["by_layer"], "shut", "share_of_infections_pct")["mean"]
    assert (shares["school"], shares.sum()) == (0, pytest.approx(100))
    pooled = own["part_of_attack_pct"].groupby(level=1).sum()[shares.index]
    np.testing.assert_allclose(shares, 100 * pooled / pooled.sum())
    assert not result.tables["replicates"].columns.str.contains(" ").any()
    result.save(tmp_path / "saved")
    assert {"figure-by-age.png", "figure-by-layer.png"} <= {f.name for f in tmp_path.glob("*/*")}


def test_a_band_in_which_nobody_died_allows_for_the_deaths_that_the_runs_missed():
    tables = {"town": {"fatality_by_age": True}, "simulation": {"replicates": 10, "days": 60}}
    young = cells(run(tables).tables["by_age"], "none", "part_of_total_deaths_pct").loc["0 to 9"]
    # With none in 10 runs, the chance of a death in a run may be 1 - 0.025 ** (1 / 10).
    assert (young["mean"], young["low"]) == (0, 0)
    assert young["high"] == pytest.approx(100 / 1000 * (1 - 0.025**0.1))


@pytest.mark.slow
def test_an_outbreak_that_every_run_missed_widens_each_band():
    tables = {
        "params": {"initial_infected": 0.001, "initial_susceptible": 0.999},
        "disease": {"dispersion": 0.01, "r0": 4},
        "simulation": {"replicates": 3, "days": 150},
    }
    result = run(tables)
    whole = result.summary["policies"]["none"]["simulated"]["attack_pct"]
    parts = cells(result.tables["by_age"], "none", "part_of_attack_pct")
    assert parts["high"].sum() >= 0.9 * whole["ci95"][1] > 5 * whole["mean"]
    outside = cells(result.tables["by_layer"], "none", "share_of_infections_pct").loc["outside"]
    assert outside["low"] < 5 < outside["mean"]


def test_a_mixed_population_has_neither_table():
    result = run({"population": {"agents": 200}, "simulation": {"replicates": 2, "days": 5}})
    assert not {"by_age", "by_layer"} & set(result.tables)


@pytest.mark.slow
def test_vaccinating_the_old_first_saves_their_lives():
    policy = {
        priority: {
            "kind": "none",
            "measures": [{"doses_per_day": 0.005, "priority": priority, "efficacy": 0.9}],
        }
        for priority in ("random", "oldest", "youngest")
    }
    tables = {
        "policies": list(policy),
        "policy": policy,
        "population": TOWN | {"agents": 10_000},
        "town": {"fatality_by_age": True},
        "simulation": {"replicates": 10, "days": 200},
    }
    result = run(tables)
    table, totals = result.tables["by_age"], result.summary["policies"]
    for name, sign in {"oldest": -1, "youngest": 1}.items():
        deaths = cells(table, name, "part_of_total_deaths_pct")
        total = totals[name]["against_baseline"]["total_deaths_pct"]
        assert deaths["difference"].sum() == pytest.approx(total["mean"])
        assert sign * total["mean"] > STANDARD_ERRORS * total["sd"] / 10**0.5
    eldest = cells(table, "oldest", "deaths_pct_in_band").loc["80+"]
    assert eldest["difference_high"] < 0
    # Nine in ten are protected within ten days, by when few have been infected.
    assert eldest["mean"] < 0.3 * cells(table, "random", "deaths_pct_in_band")["mean"]["80+"]
