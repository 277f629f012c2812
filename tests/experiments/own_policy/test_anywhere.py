"""A rule with memory equals runs by hand, wherever these studies send it."""

from functools import partial

import pytest

import epiplan
from tests.experiments.own_policies import Budget, anywhere, dask_address  # noqa: F401
from tests.experiments.own_policy.by_hand import by_hand, small


@pytest.mark.slow
def test_the_budget_rule_is_the_same_on_every_runner(anywhere):  # noqa: F811
    rule = partial(Budget, on=0.005, days=5)
    given = {"policies": {"budget": rule()}, "runner": anywhere}
    values = {"tracing.coverage": 0.5, "disease.presymptomatic_days": 3, "simulation.days": 30}
    scenario = small(values | {"testing.reporting_share": 0.2})
    losses = by_hand(scenario, rule, range(12))
    assert by_hand(scenario, rule, range(4), "output_loss_pct").all()

    own = epiplan.validate(scenario, largest=10_000, runs=4, accuracy=0.9, **given).summary
    expected = by_hand(scenario, rule, range(own["scenario"]["runs"])).mean()
    assert own["scenario"]["loss"]["mean"] == pytest.approx(expected)

    traced = epiplan.trace(scenario, {"tracing.coverage": [0.5]}, outbreaks=2, **given).summary
    assert traced["grid"][0]["metrics"][scenario.loss]["mean"] == pytest.approx(losses[:4].mean())

    tuned = epiplan.tune(scenario, search={"days": (0, 20)}, evaluations=7, **given).summary
    assert tuned["judge"]["optimal"]["mean"] == pytest.approx(losses.mean())


@pytest.mark.slow
def test_the_budget_rule_is_stressed_alike_on_every_runner(anywhere):  # noqa: F811
    rule, scenario = partial(Budget, on=0.02, days=5), small({"simulation.days": 30})
    given = {"policies": {"budget": rule()}, "runner": anywhere}
    stressed = epiplan.robustness(scenario, stresses={"late": [14]}, estimated=False, **given)
    runs = stressed.tables["replicates"].query("policy == 'budget'").groupby("stress")
    prompt = by_hand(scenario, rule, range(4))
    late = by_hand(scenario.with_values({"observation.delay_days": 14}), rule, range(4))
    assert late != pytest.approx(prompt)
    for stress, expected in (("unstressed", prompt), ("late=14", late)):
        assert runs.get_group(stress)[scenario.loss].to_numpy() == pytest.approx(expected)
