"""Scenario files as people write and save them."""

import codecs

import pytest

from experiments import load_scenario
from experiments.scenario.bundled import bundled_titles
from experiments.scenario.loading import parse_assignments, parse_grid
from planner import InputError
from tests.scenario_reference import PAGE, current_page

TEXT = 'title = "Zürich"\nmodel = "lockdown"\n\n[params]\neffectiveness = 0.3\n'


def written(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
    ],
    ids=["byte-order mark", "UTF-16", "UTF-16 without a mark", "Windows"],
)
def test_a_file_means_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.title, scenario.parameters().effectiveness) == ("Zürich", 0.3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            {"params.efectiveness": 1},
            "unknown key params.efectiveness; did you mean 'effectiveness'",
        ),
        ({"populaton.agents": 1}, "unknown key populaton; did you mean 'population'"),
        ({"agents": 1}, "did you mean 'population.agents'"),
        ({"tracing.coverag": 1}, "did you mean 'coverage'"),
        ({"params.effectiveness": 50}, r"params.effectiveness is 50; .* \(did you mean 0.5\?\)"),
        ({"params.effectiveness": float("nan")}, "params.effectiveness is nan; .* finite"),
        ({"population.agents": 0}, "population.agents is 0"),
        ({"population.agents": True}, "population.agents is True; it must be a number"),
        ({"population": 5}, "population is 5; it must be a table"),
        ({"population.contacts": "twon"}, 'must be "mixed", "town" or a network file'),
        ({"model": "lockdwn"}, "did you mean 'lockdown'"),
        ({"policies": ["optimum"]}, "did you mean 'optimal'"),
        ({"policies": ["none", "none"]}, "twice"),
        ({"policy.a.kind": "threshold"}, "policy.a: kind 'threshold' needs level and off and on"),
        ({"policy.a": {"kind": "optimal", "level": 0.1}}, "takes no level"),
        ({"policy.a": {"kind": "schedule", "days": [2, 1], "levels": [0, 0]}}, "must rise"),
        ({"format_version": 2}, "format_version 2, but this epiplan reads up to 1"),
    ],
)
def test_a_mistake_is_named_in_one_line(values, message):
    with pytest.raises(InputError, match=message) as caught:
        load_scenario("lockdown", values)
    assert "\n" not in str(caught.value)


def test_broken_toml_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"s\.toml .* line 2"):
        load_scenario(written(tmp_path, "s.toml", 'model = "lockdown"\ntitle = oops\n'))


@pytest.mark.parametrize("name", bundled_titles())
def test_a_resolved_scenario_resolves_to_itself(name, tmp_path):
    text = load_scenario(name).to_toml()
    assert load_scenario(written(tmp_path, "s.toml", text)).to_toml() == text


def test_a_preset_within_a_policy_survives_saving(tmp_path):
    german = {"kind": "optimal", "params": {"signal_preset": "germany"}}
    text = load_scenario({"model": "testing", "policy": {"german": german}}).to_toml()
    again = load_scenario(written(tmp_path, "s.toml", text))
    assert again.parameters(again.policy["german"].params).signal_if_infected == 0.1


def test_linked_files_are_found_beside_the_scenario_and_read_into_it(tmp_path):
    written(tmp_path, "plan.csv", "date,level\n2020-03-11,50%\n2020-04-01,0\n")
    written(tmp_path, "homes.csv", "size,households\n1,10\n2,30\n")
    text = 'model = "lockdown"\n[town]\nhousehold_sizes = "homes.csv"\n'
    text += '[policy.plan]\nfile = "plan.csv"\nstart_date = 2020-03-01\n'
    scenario = load_scenario(written(tmp_path, "s.toml", text))
    assert scenario.town.household_sizes == (0.25, 0.75)
    assert (scenario.policy["plan"].days, scenario.policy["plan"].levels) == ((10, 31), (0.5, 0))


def test_a_network_sets_the_population_and_outlives_its_file(tmp_path):
    edges = written(tmp_path, "edges.csv", "from,to\nann,bob\nbob,cy\n")
    scenario = load_scenario("lockdown", {"population.contacts": str(edges), "network.people": 5})
    edges.unlink()
    changed = scenario.with_values({"population.transmission_per_contact_day": 0.1})
    assert changed.world().agents == changed.population.agents == 5


def test_values_typed_in_a_shell_need_no_quotes():
    typed = ["a=1e3", "b=town", "c=true", "policies=none,optimal"]
    assert parse_assignments(typed) == {
        "a": 1000,
        "b": "town",
        "c": True,
        "policies": ["none", "optimal"],
    }
    assert parse_grid(["a=1,2.5", "b=mixed,town"]) == {"a": [1, 2.5], "b": ["mixed", "town"]}


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("gamma(2,3),gamma(4,1.5)", ["gamma(2,3)", "gamma(4,1.5)"]),
        ("\"gamma(2, 3)\", 'gamma(4, 1.5)'", ["gamma(2, 3)", "gamma(4, 1.5)"]),
        (
            '3, "gamma(2,3)", weibull(2, 6), [0, 1, 1]',
            [3, "gamma(2,3)", "weibull(2, 6)", [0, 1, 1]],
        ),
        ("[0,1],[1,2,1]", [[0, 1], [1, 2, 1]]),
        ("bob's.csv,al's.csv", ["bob's.csv", "al's.csv"]),
        ('"a,b.csv",town', ["a,b.csv", "town"]),
    ],
)
def test_a_grid_splits_only_at_the_commas_between_values(typed, values):
    assert parse_grid([f"key={typed}"]) == {"key": values}


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("weibull(2,6)", "weibull(2,6)"),
        ('"weibull(2, 6)"', "weibull(2, 6)"),
        ("[0,1,3]", (0, 1, 3)),
        ("[0, .25, .75]", (0, 0.25, 0.75)),
    ],
)
def test_a_duration_can_be_typed_in_a_shell(typed, value):
    scenario = load_scenario("lockdown", parse_assignments([f"disease.incubation_days={typed}"]))
    assert scenario.disease.incubation_days == value


def test_the_reference_lists_todays_keys():
    assert PAGE.read_text("utf-8") == current_page(), "run `make reference`"
