"""A declared model in a scenario: from Python, from a file and from a plugin."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import epiplan
from epiplan import GroupOrders, InputError, Observation, declare, load_result, load_scenario
from experiments.cli import app
from experiments.dashboard import controls
from experiments.dashboard.model import Playback, Setup
from experiments.dashboard.panels import frame
from experiments.dashboard.server import put_on_menus
from experiments.execution.arms import make_arms
from experiments.scenario.grid import make_grid
from experiments.scenario.loading import parse_assignments

EXAMPLES = Path(__file__).parents[3] / "examples"
PLUGIN = EXAMPLES / "hospital.py"
HOSPITAL = runpy.run_path(str(PLUGIN))["hospital"]
# Neither the stages nor the settings are in the order of the alphabet.
AGES = declare(
    transmission_per_day=0.4,
    stages={
        "mild": {
            "days": 5,
            "infectiousness": 1,
            "then": {"icu": [0, 0.25], "recovered": [1, 0.75]},
        },
        "icu": {"days": 8, "hospital": True, "then": {"dead": 0.5, "recovered": 0.5}},
    },
    population_share={"young": 3, "old": 1},
    contacts={"work": [[4, 1], [3, 1]], "home": [[1, 1], [3, 2]]},
    output_by_setting={"work": 0.75, "home": 0.25},
    doses_per_day=0.01,
    horizon_days=30,
)


def saved_again(scenario, folder):
    (folder / "scenario.toml").write_text(scenario.to_toml())
    return load_scenario(folder / "scenario.toml")


@pytest.mark.parametrize(
    ("source", "values"),
    [
        (HOSPITAL, {"params.r0": 3}),
        ({"model": HOSPITAL, "params": {"r0": 3}}, {}),
        ({"model": "lockdown"}, {"params.r0": 3, "model": HOSPITAL}),
        ({"model": "hospital", "params": {"r0": 3}}, {}),
        ("hospital", {"params.r0": 3}),
        (load_scenario(AGES, {"params.r0": 3}), {"model": "hospital"}),
    ],
)
def test_a_model_is_given_as_a_value_or_by_its_name_in_a_plugin(source, values, tmp_path):
    scenario = load_scenario(source, values, plugin=PLUGIN)
    assert scenario.model == "declared"
    assert scenario.parameters() == saved_again(scenario, tmp_path).parameters()
    assert scenario.parameters().model_dump() == HOSPITAL.model_dump() | {"r0": 3}


def test_a_grid_of_models_keeps_the_changes_and_not_the_first_model():
    scenario = load_scenario(AGES, {"params.horizon_days": 9, "population.agents": 100})
    points = make_grid(scenario, {"model": [AGES, HOSPITAL]})
    assert [point.cells["model"] for point in points] == ["model 1", "model 2"]
    assert points[1].scenario.parameters() == HOSPITAL.replace(horizon_days=9)


def test_a_saved_scenario_keeps_the_order_of_stages_and_settings(tmp_path):
    again = saved_again(load_scenario(AGES), tmp_path).parameters()
    assert (list(again.stages), list(again.contacts)) == (["mild", "icu"], ["work", "home"])
    assert again == AGES


@pytest.mark.parametrize("table", ["params", "policy.x.params", "policy.x.believes"])
@pytest.mark.parametrize(
    ("model", "change", "read", "expected"),
    [
        ("groups", "fatality.2=0.5", lambda p: p.fatality, (0.001, 0.01, 0.5)),
        ("groups", "value_of_life.old=9", lambda p: p.value_of_life, (35, 35, 9)),
        (AGES, "stages.icu.days=4", lambda p: [s.days for s in p.stages.values()], [5, 4]),
        (AGES, "stages.icu.then.dead=0.25", lambda p: p.stages["icu"].then["recovered"], 0.75),
        (AGES, "r0=2", lambda p: (p.r0, p.transmission_per_day), (2, None)),
        (AGES, "effectiveness.home=0", lambda p: p.effectiveness, {"work": 0.75, "home": 0}),
    ],
)
def test_a_dotted_key_changes_one_part(table, model, change, read, expected, tmp_path):
    values = parse_assignments([f"{table}.{change}"])
    scenario = load_scenario({"model": model, "policy": {"x": {"kind": "optimal"}}}, values)
    for each in (scenario, saved_again(scenario, tmp_path)):
        assert read(each.parameters(each.policy["x"].planner_params)) == expected
        assert (read(each.parameters()) == expected) == (table == "params")


def test_a_saved_policy_still_follows_the_scenario_in_what_it_leaves_alone(tmp_path):
    own = {"kind": "none", "params": {"stages": {"icu": {"days": 4}}}}
    saved = saved_again(load_scenario({"model": AGES, "policy": {"x": own}}), tmp_path)
    changed = saved.with_values({"params.stages.mild.days": 2, "policies": ["x"]})
    (arm,) = make_arms(changed)
    assert [stage.days for stage in arm.scenario.parameters().stages.values()] == [2, 4]


def test_tables_give_orders_by_group(tmp_path):
    fixed = {"kind": "constant", "level": {"old": {"work": 0.5}}, "doses": [0, 0.01]}
    dated = {"kind": "schedule", "days": [0, 10], "levels": [[0.1, [0.2, 0.3]], 0.0]}
    dated["doses"] = [{"young": 0.004}, {"old": 0.002}]
    tables = {"model": AGES, "policies": ["a", "b"], "policy": {"a": fixed, "b": dated}}
    a, b = make_arms(saved_again(load_scenario(tables), tmp_path))
    assert a.policy(Observation(0, 1, 0)) == GroupOrders({"old": {"work": 0.5}}, (0, 0.01))
    columns = ["lockdown:home:young", "lockdown:work:old", "lockdown:home:old", "doses:old"]
    path = b.mean_field()[columns]
    assert path[9].tolist() == pytest.approx((0.1, 0.2, 0.3, 0))
    assert path[10].tolist() == pytest.approx((0, 0, 0, 0.002))


def constant(model, **keys):
    return {"model": model, "policy": {"x": {"kind": "constant", "level": 0} | keys}}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"model": {"r0": 2}}, 'write model = "declared", and put the keys in [params]'),
        ({"model": "declared", "stages": {}}, "[params.stages.NAME]"),
        ({"model": "declared"}, "params.stages is missing"),
        ({"model": "hospital"}, "a model of your own needs --plugin FILE.py"),
        ("hospital", "a model of your own needs --plugin FILE.py"),
        (PLUGIN, "give the name of a model in it, and add --plugin"),
        (constant(AGES, params={"wage.2": 1}), "policy.x.params: cannot set wage.2"),
        (constant(HOSPITAL, params={"max_hospital_load": None}), "a scenario file cannot hold"),
        (constant(AGES, level={"olde": 0.1}), "policy.x: there is no group 'olde'"),
        (constant(AGES, level=[0.1] * 3), "a list has 3 entries, for 2 groups"),
        (constant(AGES, level=[0, 50]), "policy.x.level.1 is 50; it is a share"),
        (constant(AGES, level=[0, True]), "policy.x.level.1 is True; it must be a number"),
        (constant(AGES, level=[0, 0.9]), "max_lockdown allows 0.7"),
        (constant(AGES, doses=[0.01, 0.01]), "doses_per_day supplies 0.01"),
        (constant("lockdown", level=[0.1]), "this model has no groups"),
        (constant(AGES, kind="threshold", level=[0, 0.1], on=0.1, off=0), "one level for all"),
        (
            constant(
                AGES, kind="schedule", level=None, days=[0, 5], levels=[0, 0], doses=[0, 0.01]
            ),
            "doses needs a list or a table by group for each of the levels",
        ),
    ],
)
def test_a_mistake_is_named_on_loading(source, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(source)


def test_a_plugins_name_that_is_missing_or_taken_is_refused(tmp_path):
    for source in ("hospitl", {"model": "hospitl"}):
        with pytest.raises(InputError, match="did you mean 'hospital'"):
            load_scenario(source, plugin=PLUGIN)
    other = tmp_path / "other.py"
    for name, message in {
        "groups": "name of a bundled model",
        "town": "name of a bundled model or scenario",
        "hospital": "both have a model 'hospital'",
    }.items():
        other.write_text(
            PLUGIN.read_text().replace("hospital = ", f"{name} = ").replace("2.5", "3")
        )
        with pytest.raises(InputError, match=message):
            load_scenario("lockdown", plugin=[PLUGIN, other])


def test_a_plugins_model_that_was_not_chosen_is_noted():
    (note,) = load_scenario("lockdown", plugin=PLUGIN).notes
    assert note.endswith("in place of the scenario: hospital.")


def test_the_mesa_model_runs_a_declaration():
    model = epiplan.EpidemicModel(AGES, "none", agents=500, params={"stages.icu.days": 2})
    model.run_model()
    assert model.simulation.world.params.stages["icu"].days == 2
    assert model.day == 30 and model.dead > 0


@pytest.fixture
def menus(monkeypatch):
    monkeypatch.setattr(controls, "_served", controls._served)


@pytest.mark.parametrize(
    ("plugins", "source", "model"),
    [([PLUGIN], None, HOSPITAL), ([], str(EXAMPLES / "seir.toml"), None), ([], "groups", None)],
)
def test_the_dashboards_sliders_start_at_the_model_and_reach_it(plugins, source, model, menus):
    put_on_menus(plugins, source, {})
    untouched = controls.scenario_of({}).parameters()
    assert untouched == (model or load_scenario(source).parameters())
    for control in controls.groups({})["Parameters"]:
        other = next(value for value in control.options if value != control.default)
        assert controls.scenario_of({control.key: other}).parameters() != untouched


def test_the_dashboard_keeps_a_files_settings_and_draws_its_groups(tmp_path, menus):
    tables = constant(AGES, level={"old": 0.5}) | {"population": {"agents": 700}}
    (tmp_path / "ages.toml").write_text(load_scenario(tables, {"policies": ["x"]}).to_toml())
    put_on_menus([], str(tmp_path / "ages.toml"), {})
    setup = Setup.of(controls.scenario_of({}))
    model = Playback(lambda: setup)
    model.step()
    readings = {panel.title: panel.reading for panel in frame(model)}
    assert setup.world.agents == 700
    assert readings["Lockdown by group"] == "young 0%, old 50%"
    assert readings["Hospital load"].startswith("day 1: agents")


@pytest.mark.slow
def test_a_result_reruns_and_redraws_without_its_plugin(tmp_path):
    def command(line):
        assert CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).exit_code == 0

    small = (
        "--set population.agents=2000 --set simulation.replicates=2 --set params.horizon_days=40"
    )
    command(f"run hospital --plugin {PLUGIN} {small} --workers 1 --out {tmp_path}/a")
    command(f"run {tmp_path}/a/scenario.toml --workers 1 --out {tmp_path}/b")
    command(f"report {tmp_path}/b")
    first, second = (load_result(tmp_path / name).tables["replicates"] for name in "ab")
    assert first.equals(second)
    assert "The model &#39;hospital&#39;" in (tmp_path / "b" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_example_solves_under_a_cap_that_binds_and_tries_the_policy(tmp_path):
    assert len(PLUGIN.read_text().splitlines()) <= 40
    said = subprocess.check_output([sys.executable, PLUGIN], cwd=tmp_path, text=True)
    free, capped = map(float, re.findall(r"([\d.]+)% of people are in hospital", said))
    assert free > 1.5 * capped and capped == 100 * HOSPITAL.max_hospital_load
    assert load_result(tmp_path / "results" / "hospital").summary["command"] == "robustness"
