"""The line list that `run` saves."""

import pandas as pd
import pytest

from experiments import Runner, load_result, load_scenario, run

SMALL = {"population.agents": 1000, "simulation.replicates": 2, "simulation.days": 60}
COLUMNS = (
    "policy replicate person infector layer infected_day onset_day diagnosed_day notified_day "
    "ended_day outcome"
)


def saved_and_loaded(values, folder):
    result = run(load_scenario("lockdown", SMALL | values), line_list=True, runner=Runner(1))
    result.save(folder)
    return result, load_result(folder).tables["line_list"]


def test_it_lists_the_infections_and_deaths_of_the_first_replicate(tmp_path):
    values = {"params.initial_susceptible": 0.99, "params.fatality": 0.2}
    result, cases = saved_and_loaded(values, tmp_path)
    assert list(cases) == COLUMNS.split() and set(cases["replicate"]) == {0}
    first_runs = result.tables["replicates"].query("replicate == 0").set_index("policy")
    assert set(cases["policy"]) == set(first_runs.index)
    for policy, own in cases.groupby("policy"):
        assert len(own) == pytest.approx(10 * first_runs["attack_pct"][policy])
        assert sum(own["outcome"] == "dead") == pytest.approx(10 * first_runs["deaths_pct"][policy])
        assert set(own["infector"].dropna()) <= set(own["person"])
    infectors = pd.read_csv(tmp_path / "line_list.csv", dtype=str)["infector"].dropna()
    assert infectors.str.isdigit().all()


def test_text_labels_stay_text(tmp_path):
    names = ["007", "1e3", "7.0", "=1+1", "x"]
    rows = [f"{one},{other}" for k, one in enumerate(names) for other in names[:k]]
    (tmp_path / "edges.csv").write_text("\n".join(["from,to", *rows]))
    values = {"population.contacts": str(tmp_path / "edges.csv"), "policies": ["none"]}
    values |= {"population.transmission_per_contact_day": 2, "disease.duration_shape": 100}
    result, cases = saved_and_loaded(values, tmp_path / "out")
    assert sorted(cases["person"]) == names
    assert cases["infector"][1:].tolist() == result.tables["line_list"]["infector"][1:].tolist()


def test_an_empty_list_reloads(tmp_path):
    _, cases = saved_and_loaded({"params.initial_infected": 0}, tmp_path)
    assert cases.empty and list(cases) == COLUMNS.split()


def test_none_is_kept_unless_asked_for():
    assert "line_list" not in run(load_scenario("lockdown", SMALL), runner=Runner(1)).tables
