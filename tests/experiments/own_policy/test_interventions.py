"""The user's interventions in the studies: in the world, by name, and from a plugin."""

import threading
import tomllib
import traceback
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epiplan
from epiplan import Constant, InputError, Simulation, load_scenario, with_measures
from experiments.dashboard import controls
from experiments.dashboard.model import Playback, Setup
from experiments.execution.arms import make_arms
from experiments.scenario.own_code import OwnCode
from tests.experiments.own_policies import Budget, anywhere, dask_address  # noqa: F401
from tests.papers import PAPERS

RING = Path(__file__).parents[3] / "examples" / "ring.py"
TINY = {
    "population.agents": 500,
    "simulation.replicates": 2,
    "simulation.days": 28,
    "policies": ["none"],
}
TOWN = {"population.contacts": "town", "disease.incubation_days": 4}


def tiny(values=None, model="testing", **code):
    return load_scenario({"model": model}, TINY | (values or {}), **code)


def run(scenario, **options):
    return epiplan.run(scenario, workers=1, **options)


def column(result, policy, metric="doses_per_person"):
    return result.tables["replicates"].query(f"policy == '{policy}'")[metric].to_numpy()


def notes(result):
    return " ".join(result.summary["notes"])


class Doses:
    """Gives `each` doses at random on each of its first `days` steps."""

    def __init__(self, each=5, days=4):
        self.each, self.days, self.log = each, days, []

    def step(self, people):
        self.log.append(people.day)
        if len(self.log) <= self.days:
            people.vaccinate(people.rng.choice(np.flatnonzero(people.alive), self.each, False))


class Looks:
    def step(self, people):
        people.rng.random(3)
        people.vaccinate(people.contacts(people.newly_diagnosed)[:0])
        assert len(people.true_state()) == len(people) > people.reports.cases.size


class Fails:
    def step(self, people):
        return 1 / (people.day - 7)


@pytest.mark.slow
@pytest.mark.parametrize("model", PAPERS)
@pytest.mark.parametrize("contacts", ["mixed", "town", "network"])
def test_one_that_does_nothing_leaves_every_infection_as_it_was(model, contacts):
    first = "initial_unknown_infected" if model == "testing" else "initial_infected"
    values = {"policies": ["mild"], "policy.mild": {"kind": "constant", "level": 0.1}}
    values |= {"simulation.replicates": 1, "simulation.days": 42, f"params.{first}": 0.02}
    values |= {"params.initial_susceptible": 0.95} if model == "vaccine" else {}
    if contacts == "network":
        scenario = tiny(values, model, network=nx.random_regular_graph(8, 500, seed=1))
    else:
        scenario = tiny(values | {"population.contacts": contacts}, model)
    twin = {"kind": "constant", "level": 0.1, "interventions": ["looks"]}
    both = scenario.with_values({"policies": ["mild", "twin"], "policy.twin": twin})
    named = run(both, line_list=True, interventions={"looks": Looks()})
    compared = [(named, "mild"), (named, "twin")]
    if contacts == "mixed" or model == "testing":
        compared.append((run(scenario, line_list=True, interventions=Looks()), "mild"))
    for table in ("replicates", "line_list"):
        plain, *others = (
            result.tables[table].set_index("policy").loc[[name]].reset_index(drop=True)
            for result, name in compared
        )
        for other in others:
            pd.testing.assert_frame_equal(other, plain)
    assert plain["infector"].notna().sum() > 5
    assert all("did nothing in any run" in notes(result) for result, _ in compared)


def test_a_list_acts_under_every_policy_and_in_the_baseline_of_the_gain():
    values = {"params.horizon_weeks": 4, "simulation.days": None}
    doses = Doses()
    scenario = tiny(values, "testing", interventions=doses)
    for each in (50, 100):
        doses.each = each  # The same object, so the first baseline must not be used again.
        result = run(scenario, policies={"mild": Constant(0.1)})
        assert column(result, "none") == pytest.approx(4 * each / 500)
        assert column(result, "mild") == pytest.approx(4 * each / 500)
        assert not column(result, "none", "welfare_gain_pct").any()
        saved = column(result, "none", scenario.loss) - column(result, "mild", scenario.loss)
        assert column(result, "mild", "welfare_gain_pct") == pytest.approx(saved)
    assert doses.log == []
    assert "cannot follow the intervention 'Doses'" in notes(result)
    assert "scenario.toml cannot hold the interventions: Doses" in notes(result)
    assert "did nothing" not in notes(result)


def test_worlds_with_other_interventions_are_told_apart():
    plain, few, many = (tiny(interventions=x) for x in (None, Doses(1), Doses(2)))
    assert len({each.world().identity for each in (plain, few, many)}) == 3
    assert len({each.fingerprint() for each in (plain, few, many)}) == 3
    assert few.fingerprint() == tiny(interventions=Doses(1)).fingerprint()
    alone = many.without_policies().with_values({"simulation.seed": 2})
    simulation = Simulation(alone.world(), Constant()).run()
    assert simulation.metrics()["doses_per_person"] == pytest.approx(8 / 500)
    assert simulation.interventions[0].log[:2] == [0, 7]


def test_one_with_a_name_joins_the_policies_that_name_it_or_runs_alone():
    tables = {
        "both": {"kind": "constant", "level": 0.2, "interventions": ["doses"]},
        "more": {"interventions": "doses", "arguments": {"each": 10}},
        "rule": {"interventions": ["doses"], "arguments": {"each": 1, "doses": {"days": 2}}},
    }
    scenario = tiny({"policy": tables, "policies": ["none", "both", "more"]})
    given = {"doses": Doses, "looks": Looks()}
    result = run(scenario, policies={"rule": Budget(on=0)}, interventions=given)
    doses = {name: 500 * column(result, name)[0] for name in result.summary["policies"]}
    assert doses == pytest.approx({"none": 0, "both": 20, "more": 40, "rule": 2, "looks": 0})
    for name, confines in (("both", True), ("more", False), ("rule", True)):
        assert (column(result, name, "days_confined_per_person") > 2).all() == confines
    assert "'looks' did nothing in any run. Nobody has standing contacts" in notes(result)
    assert "'doses' did nothing" not in notes(result)
    assert tomllib.loads(result.texts["scenario.toml"])["policies"] == ["none"]


@pytest.mark.parametrize(
    ("values", "code", "message"),
    [
        ({}, {"interventions": [Doses]}, r"is a class; give an object, as in Doses\(\)"),
        ({}, {"interventions": {"x": print}}, "must have a method step"),
        ({}, {"interventions": {"none": Doses()}}, "a built-in policy's name"),
        ({}, {"policies": {"x": Doses()}}, "is an intervention; give it as interventions="),
        ({}, {"policies": {"x": Budget()}, "interventions": {"x": Doses()}}, "in both"),
        ({"policy.none.interventions": ["dose"]}, {"interventions": {"doses": Doses()}}, "'doses'"),
        ({"policy.none.interventions": ["x"]}, {}, "needs the intervention 'x'; give it with"),
        ({"policy.none.interventions": ["x", "x"]}, {}, "names 'x' twice"),
        ({"policy.x.kind": "optimal"}, {"interventions": {"x": Doses()}}, "rename one, or add"),
        ({"policy.x.arguments.eech": 1}, {"interventions": {"x": Doses()}}, "no argument 'eech'"),
        (
            {"policy.x": {"interventions": ["y"], "arguments": {"days": 1}}},
            {"policies": {"x": Budget()}, "interventions": {"y": Doses()}},
            "say whose, as policy.x.arguments.x.days",
        ),
    ],
)
def test_bad_input_is_named(values, code, message):
    with pytest.raises(InputError, match=message):
        make_arms(tiny(values, **code))


def test_a_rule_with_measures_takes_arguments_and_still_steers_its_intervention():
    class Steers:
        def __init__(self, doses, each=1):
            self.doses, self.each = doses, each

        def __call__(self, seen):
            self.doses.each = self.each
            return 0.0

    doses = Doses(each=0)
    policy = with_measures(Steers(doses), [doses, {"transmission": 0.0}])
    result = run(tiny({"policy.mine.arguments.each": 3}), policies={"mine": policy})
    assert column(result, "mine") == pytest.approx(12 / 500)
    assert (column(result, "mine", "attack_pct") < column(result, "none", "attack_pct")).all()
    assert doses.each == 0


PLUGIN = """
import matplotlib.pyplot as plt
import epiplan

class Filter:
    def step(self, seen): return seen.reports
class Wraps:
    def __init__(self, helper): self.helper = helper
    def __call__(self, seen): return 0.1
    def step(self, people): raise RuntimeError
class Shield:
    def step(self, p): p.send_home([0])
class Carried:
    def step(self, people): people.vaccinate([0])
class Made:
    def __init__(self, each): self.each = each
    def step(self, people): people.vaccinate(range(self.each))

def _rule(seen, depth=0.0): return depth
wraps, made = Wraps(Filter()), Made(2)
carries = epiplan.with_measures(_rule, [Carried(), {"transmission": 0.5}])
"""


def test_a_plugin_offers_its_interventions_and_not_their_parts(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    specs = tiny({"policies": None}, plugin=plugin).policy_specs()
    kinds = {name: spec.kind for name, spec in list(specs.items())[2:]}
    assert kinds == {"Shield": "none", "wraps": "python", "made": "none", "carries": "python"}
    attached = load_scenario("town", {"policy.optimal.interventions": "made"}, plugin=plugin)
    assert attached.policies == ("none", "optimal", "Shield", "wraps", "carries")
    assert attached.policy["optimal"].kind == "optimal"

    values = {"policy.made.arguments.each": 3, "policy.carries.arguments.depth": 0.2}
    result = run(tiny(values | {"policies": ["made", "carries"]}, plugin=plugin))
    assert column(result, "made") == pytest.approx(3 * 4 / 500)
    assert column(result, "carries") == pytest.approx(4 / 500)
    assert column(result, "carries", "days_confined_per_person").min() > 0.1 * 28
    saved = tomllib.loads(result.texts["scenario.toml"])
    with pytest.raises(InputError, match=r"needs the plugin .*mine\.py"):
        run(saved)
    assert (
        run(load_scenario(saved, plugin=plugin))
        .tables["replicates"]
        .equals(result.tables["replicates"])
    )


def test_the_dashboard_plays_a_plugins_intervention(monkeypatch, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    monkeypatch.setattr(controls, "_served", OwnCode())
    controls.offer(OwnCode().with_plugins(plugin))
    setup = Setup.of(controls.scenario_of({"policies": "made", "population.agents": 200}))
    (model := Playback(lambda: setup)).step()
    assert model.simulation.metrics()["doses_per_person"] == pytest.approx(2 / 200)


@pytest.mark.slow
def test_randomness_that_is_not_keyed_is_warned_of():
    class Global:
        def step(self, people):
            people.vaccinate(np.random.randint(len(people), size=9))  # noqa: NPY002

    class Unseeded:
        def step(self, people):
            people.infect(np.random.default_rng().choice(len(people), 9))

    scenario = tiny()
    result = run(scenario, interventions={"a": Global(), "b": Doses()})
    assert result.findings[0] == "Warning: runs of 'a' do not repeat; see the notes."
    assert "runs of 'Unseeded' do not" in run(scenario, interventions=Unseeded()).findings[0]


def test_surveillance_counts_if_an_intervention_reads_it():
    scenario = tiny({"surveillance.case_share": 0.3, "simulation.days": 7})
    assert "no effect" in notes(run(scenario))
    for given in (Looks(), {"looks": Looks()}):
        assert "no effect" not in notes(run(scenario, interventions=given))


def test_ring_vaccination_doses_the_contacts_of_those_in_the_line_list():
    assert len(RING.read_text().splitlines()) <= 20
    guide = (RING.parents[1] / "docs" / "interventions.md").read_text("utf-8")
    assert RING.read_text().partition("class Ring")[2] in guide
    values = {"policies": ["Ring"], "params.antibody_test": False, "simulation.replicates": 1}
    scenario = tiny(TOWN | values | {"population.agents": 2000}, "lockdown", plugin=RING)
    result = run(scenario, line_list=True)
    cases = result.tables["line_list"].set_index("person")
    graph = Simulation(scenario.world(), Constant()).contact_graph()
    dosed = {}
    for day in range(1, 28):
        new = cases.index[cases["diagnosed_day"].between(day - 1, day, inclusive="left")]
        dead = (cases["outcome"] == "dead") & (cases["ended_day"] < day)
        passed_over = set(cases.index[dead | (cases["diagnosed_day"] < day)])
        for person in {each for case in new for each in graph[case]} - passed_over:
            dosed.setdefault(person, day)
    assert len(dosed) > 200
    assert 2000 * column(result, "Ring")[0] == pytest.approx(len(dosed))


def by_hand(scenario):
    world, ring = scenario.without_interventions().world(), scenario.own_code.interventions["Ring"]
    runs = (Simulation(world, Constant(), k, interventions=[ring(), Doses()]) for k in (0, 1))
    return [each.run().metrics()[scenario.loss] for each in runs]


def ring_town():
    values = {"policies": ["none", "Ring"], "params.initial_unknown_infected": 0.02}
    return tiny(TOWN | values | {"params.horizon_weeks": 4}, plugin=RING, interventions=Doses())


@pytest.mark.slow
def test_ring_vaccination_is_stressed_on_two_workers():
    scenario = ring_town()
    result = epiplan.robustness(scenario, stresses={"imports": [200]}, estimated=False, workers=2)
    runs = result.tables["replicates"]
    assert runs.query("policy != 'Ring'")["doses_per_person"].to_numpy() == pytest.approx(20 / 500)
    stressed = runs.query("policy == 'Ring' and stress != 'unstressed'")
    assert (stressed["doses_per_person"] > 20 / 500).all()
    expected = by_hand(scenario.with_values({"disease.imports_per_day": 1}))
    assert stressed[scenario.loss].to_numpy() == pytest.approx(expected)


@pytest.mark.slow
def test_each_run_has_fresh_copies_on_every_runner(anywhere):  # noqa: F811
    result = epiplan.run(scenario := ring_town(), runner=anywhere)
    assert column(result, "none") == pytest.approx(20 / 500)
    assert column(result, "Ring", scenario.loss) == pytest.approx(by_hand(scenario))
    with pytest.raises(ZeroDivisionError, match="the intervention 'bad' failed on day 7") as caught:
        epiplan.run(tiny(), interventions={"bad": Fails()}, runner=anywhere)
    assert "1 / (people.day - 7)" in "".join(traceback.format_exception(caught.value))


@pytest.mark.slow
def test_one_that_cannot_be_sent_is_named():
    doses = Doses()
    doses.lock = threading.Lock()
    with pytest.raises(InputError, match=r"^the intervention 'Doses' cannot be sent to workers"):
        epiplan.run(tiny({"simulation.replicates": 60}), interventions=doses, workers=2)
    assert column(run(tiny(), interventions=doses), "none") == pytest.approx(20 / 500)


@pytest.mark.slow
def test_sweep_trace_and_tune_reach_its_arguments():
    given = {"interventions": {"doses": Doses()}, "workers": 1}
    swept = epiplan.sweep(tiny(), {"policy.doses.arguments.each": [1, 3]}, **given).tables["sweep"]
    means = swept.query("policy == 'doses' and metric == 'doses_per_person'")["mean"]
    assert means.tolist() == pytest.approx([4 / 500, 12 / 500])

    traced = epiplan.trace(
        tiny(model="lockdown"), {"tracing.coverage": [0.5]}, outbreaks=2, **given
    ).summary
    assert traced["policy"] == "doses"
    for entry in (traced["grid"][0], traced["no_tracing"][0]):
        assert entry["metrics"]["doses_per_person"]["mean"] == pytest.approx(20 / 500)

    class NoDefault(Doses):
        def __init__(self, each):
            super().__init__(each)

    given["interventions"] = {"doses": NoDefault}
    tuned = epiplan.tune(tiny(), search={"each": (0, 40)}, evaluations=7, **given)
    assert "Only whole numbers were tried" in notes(tuned)  # A fraction breaks it.
    each = tuned.summary["values"].get("policy.doses.arguments.each", 20)
    means = tuned.tables["metrics"].query("policy == 'tuned' and metric == 'doses_per_person'")
    assert means["mean"].tolist() == pytest.approx([4 * each / 500])
    assert tuned.tables["search"]["objective"].nunique() > 3


@pytest.mark.slow
def test_validate_puts_the_gap_down_to_the_intervention():
    class Old:
        def step(self, people):
            people.vaccinate((people.age > 10) & ~people.vaccinated)

    scenario = tiny({"population.contacts": "town", "simulation.replicates": 8}, "lockdown")
    scenario = load_scenario(scenario, interventions=Looks())
    result = epiplan.validate(
        scenario, interventions={"Old": Old()}, smallest=500, largest=5000, runs=4, workers=1
    )
    assert result.summary["verdicts"]["accuracy"] == "fail"
    assert "leaves out the intervention 'Old'" in result.findings[1]
    assert "'Looks' did nothing" in notes(result)
    *before, last = result.summary["ladder"]
    assert last["rung"] == "measures that the mean field lacks"
    assert last["attack_pct"]["mean"] < min(step["attack_pct"]["mean"] for step in before)
