"""`tune` with a user's policies, as reference, as rivals and for their arguments."""

import tomllib
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import epiplan
from experiments.studies.tune.study import _for_keys
from planner import InputError
from tests.experiments.own_policies import Budget
from tests.experiments.own_policy.by_hand import ON_CASES, by_hand, small

ON = "policy.mine.arguments.on"


def dated(seen, start=0, depth=0.6):
    return depth * (start <= seen.day < start + 30)


def averaged(seen, window=7, above=10, hold: int = 3, depth: float = 0):
    return depth * (seen.reports.cases[-window:].sum() > above * hold)


def needs_depth(seen, depth):
    return depth


@dataclass
class Typed:
    period: "int" = 14
    label: str = "a"

    def __call__(self, seen):
        return 0.5 * (seen.day % self.period == 0)


def ranges_of(search, values=None, **policies):
    given = epiplan.load_scenario(small(values), policies=policies)
    scenario, ranges, notes = _for_keys(given, search, None)
    return scenario, {span.key: span for span in ranges}, notes


@pytest.mark.slow
def test_tuned_arguments_are_saved_and_rerun_as_by_hand(tmp_path):
    rule, rival = Budget(on=0.001), partial(dated, start=5)
    policies = {"mine": rule, "rival": rival}
    result = epiplan.tune(
        small(), policies=policies, search={"on": (0.001, 0.2)}, evaluations=7, workers=1
    )
    summary, on = result.summary, result.summary["values"][ON]
    assert (rule.on, rule.spent, summary["reference"]) == (0.001, 0, "mine")
    assert "policy.mine" in result.findings[0] and "'rival'" in result.findings[-1]
    found = summary["judge"]["optimal"], summary["judge"]["tuned"], summary["rivals"][0]["loss"]
    makers = partial(Budget, on=0.001), partial(Budget, on=on), lambda: rival
    for loss, make in zip(found, makers, strict=True):
        assert loss["mean"] == pytest.approx(by_hand(small(), make, range(12)).mean())

    saved = tmp_path / "tuned.toml"
    saved.write_text(result.texts["tuned.toml"])
    assert tomllib.loads(saved.read_text())["arguments"] == {"on": on}
    values = {"policies": [str(saved)], "simulation.replicates": 12}
    again = epiplan.load_scenario(small(), values, policies={"mine": rule})
    rerun = epiplan.run(again, workers=1).summary["policies"]["tuned"]["simulated"][again.loss]
    assert rerun["mean"] == pytest.approx(summary["judge"]["tuned"]["mean"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "make", "argument", "ends"),
    [
        (dated, lambda x: partial(dated, start=x), "start", (0, 80)),
        (Budget(), lambda x: Budget(on=x), "on", (0.0, 0.4)),
    ],
)
def test_the_search_finds_the_optimum_of_a_grid_on_other_runs(given, make, argument, ends):
    scenario = small({"population.agents": 20_000, "simulation.days": 150})
    result = epiplan.tune(
        scenario, policies={"mine": given}, search={argument: ends}, evaluations=14, workers=1
    )
    (tuned,) = result.summary["values"].values()
    grid, runs = np.linspace(*ends, 11), range(500, 508)
    losses = np.array([by_hand(scenario, partial(make, x), runs) for x in grid])
    best = losses.mean(axis=1).argmin()
    assert 0 < best < len(grid) - 1
    behind = by_hand(scenario, partial(make, tuned), runs) - losses[best]
    margin = 4 * behind.std(ddof=1) / len(runs) ** 0.5
    assert behind.mean() <= margin < np.ptp(losses.mean(axis=1)) / 4


@pytest.mark.slow
def test_without_a_search_the_policies_are_reference_and_rival():
    policies = {"mine": Budget(), "rival": Budget(on=0.1)}
    result = epiplan.tune(small(), policy="mine", policies=policies, evaluations=13, workers=1)
    summary = result.summary
    assert summary["judge"]["optimal"]["mean"] == pytest.approx(
        by_hand(small(), Budget, range(12)).mean()
    )
    trained = result.tables["baselines"].set_index("name")["objective"]
    expected = by_hand(small(), lambda: Budget(on=0.1), range(1_000_000, 1_000_004)).mean()
    assert trained["policy.rival"] == pytest.approx(expected)
    assert trained.index[0] == "mine" and "optimal" in trained
    assert "the policy 'mine'" in " ".join(result.findings)
    assert "rival" in " ".join(result.findings)


@pytest.mark.parametrize("key", ["on", "mine.on", "policy.mine.on", ON])
def test_short_names_stand_for_the_argument(key):
    assert list(ranges_of({key: (0.01, 0.1)}, mine=Budget(), other=dated)[1]) == [ON]


def test_an_argument_is_whole_by_its_annotation_or_if_a_fraction_breaks_it():
    search = {"window": (1.5, 14), "above": (1, 50), "hold": (1, 5), "depth": (0, 0.5)}
    _, ranges, _ = ranges_of(search, mine=epiplan.reports_only(averaged))
    assert [span.whole for span in ranges.values()] == [True, False, True, False]
    assert ranges["policy.mine.arguments.window"].at(0) == 2
    for form in (Typed, Typed()):
        (span,) = ranges_of({"period": (2, 9)}, mine=form)[1].values()
        assert span.whole


def test_a_range_stops_at_the_deepest_lockdown_and_a_missing_value_is_filled():
    scenario, ranges, notes = ranges_of({"depth": (0, 1)}, mine=needs_depth)
    (span,) = ranges.values()
    assert (span.low, span.high) == (0, scenario.problem.max_lockdown(scenario.parameters()))
    assert scenario.own_arguments("mine") == {"depth": 0.5}
    assert len(notes) == 2


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"depth": (0, 0.5)}, "an argument of 'a' and 'b'; say which to search, as a.depth"),
        ({"strat": (0, 5)}, "did you mean 'start'"),
        ({"a.onn": (0, 5)}, "has no argument 'onn'"),
        ({"on": (0, 1), "a.on": (0, 1)}, "names policy.a.arguments.on twice"),
        ({"label": (0, 1)}, "not a number"),
        ({"period": (1.2, 2.5)}, "takes whole numbers"),
    ],
)
def test_a_bad_argument_is_refused(search, message):
    with pytest.raises(InputError, match=message):
        ranges_of(search, a=Budget(), b=dated, c=Typed)


def test_a_threshold_passes_1_only_on_cases():
    search = {"t.on": (400, 5000), "t.off": (0, 700), "t.least_days": (0, 30)}
    _, ranges, _ = ranges_of(search, {"policy.t": ON_CASES})
    assert [(span.low, span.high) for span in ranges.values()] == list(search.values())
    on_shares = {"kind": "threshold", "level": 0.5, "on": 0.1, "off": 0.01}
    with pytest.raises(InputError, match="infected share between 0 and 1"):
        ranges_of({"t.on": (0.1, 5)}, {"policy.t": on_shares})


@pytest.mark.slow
@pytest.mark.parametrize(
    "search", [{"policy.t.on": (300, 3000)}, {"policy.estimated.believes.case_share": (0.1, 0.6)}]
)
def test_a_policy_on_reports_is_tuned_and_reruns(search):
    values = {"policy.t": ON_CASES, "surveillance.case_share": 0.3, "simulation.days": 35}
    scenario = small(values | {"simulation.replicates": 2})
    result = epiplan.tune(scenario, search=search, evaluations=7, workers=1)
    saved = tomllib.loads(result.texts["scenario.toml"])
    rerun = epiplan.run(epiplan.load_scenario(saved, {"simulation.replicates": 10}), workers=1)
    (policy,) = rerun.summary["policies"].values()
    loss = policy["simulated"][scenario.loss]["mean"]
    assert loss == pytest.approx(result.summary["judge"]["tuned"]["mean"])
    assert result.tables["search"]["objective"].nunique() > 1
