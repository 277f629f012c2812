"""Trade-offs on hand-made runs, whose answers can be worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.analysis.intervals import ratio_of_means
from experiments.analysis.tradeoffs import trade_off_finding, trade_off_tables, trade_offs
from planner.costs import Costs
from tests.experiments.made_up import made_up_runs

NOISE = np.array([-1.0, 1.0, -0.5, 0.5])


def runs(deaths_per_100k, economic, *, noise=1.0, value_of_life=2.8e6, discount=1.0):
    deaths = (deaths_per_100k + noise * NOISE) / 100_000
    table = pd.DataFrame(
        {
            "total_deaths_pct": 100 * deaths,
            "economic_cost_per_person": float(economic),
            "cost_per_person": economic + value_of_life * discount * deaths,
            "days_confined_per_person": economic / 100,
            "tests_per_person": 0.0,
        }
    )
    return made_up_runs(table)


def cheapest(found):
    return [(step["names"], step["from_value_of_life"]["mean"]) for step in found["cheapest"]]


FIVE = {
    "none": runs(500, 100),
    "mild": runs(300, 300, noise=2),
    "middling": runs(250, 700),  # Half of mild and half of strict give 200 deaths for 700.
    "wasteful": runs(400, 900),
    "strict": runs(100, 1100, noise=3),
}


def test_the_cheapest_policy_changes_where_the_lines_of_cost_cross():
    found = trade_offs(FIVE, "none", [Costs()])
    assert cheapest(found) == [
        (["none"], 0),
        (["mild"], pytest.approx(200 / 0.002)),
        (["strict"], pytest.approx(800 / 0.002)),
    ]
    standings = [entry["standing"] for entry in found["policies"].values()]
    assert standings == ["frontier", "frontier", "dominated by a mix", "dominated", "frontier"]
    strict = found["policies"]["strict"]
    assert strict["deaths_averted_per_100k"]["mean"] == pytest.approx(400)
    assert strict["cost_per_death_averted"]["mean"] == pytest.approx(1000 / 0.004)
    (said,) = trade_off_finding(found, {"mild": 1, "strict": 2})
    assert "'mild' averts 200 deaths per 100,000 at a cost of 100,000 (" in said
    assert "2 more days confined" in said and said.endswith("above 100,000 and below 400,000.")
    assert "not the cheapest at any" in trade_off_finding(found, {"wasteful": 0})[0]


def test_the_ranges_agree_with_a_search_over_values_of_a_life():
    rng = np.random.default_rng(0)
    for _ in range(20):
        places = rng.uniform(10, 1000, (6, 2))
        found = trade_offs({str(k): runs(*at) for k, at in enumerate(places)}, "0", [Costs()])
        for value in np.geomspace(1e2, 1e8, 40):
            (names, _) = [step for step in cheapest(found) if step[1] <= value][-1]
            assert names == [str(np.argmin(places @ [value / 100_000, 1]))]


def test_discounted_deaths_need_a_higher_value_of_life_and_a_price():
    def found(value_of_life, rate):
        own = {"value_of_life": value_of_life, "discount": 0.8 if rate else 1.0}
        both = {"none": runs(500, 100, **own), "mild": runs(300, 300, **own)}
        return trade_offs(both, "none", [Costs(death=value_of_life, discount_per_year=rate)])

    assert cheapest(found(5e6, 0.1))[1] == (["mild"], pytest.approx(100_000 / 0.8))
    assert cheapest(found(0, 0))[1] == (["mild"], pytest.approx(100_000))
    assert found(0, 0.1)["cheapest"] is None
    assert list(trade_off_tables([({}, found(0, 0.1))])) == ["trade_offs"]


def test_exact_ties_share_a_range_and_a_policy_on_the_line_has_none():
    tied = {
        "none": runs(500, 100),
        "a": runs(100, 500),
        "b": made_up_runs(runs(100, 500).table[::-1]),
    }
    found = trade_offs(tied | {"same deaths": runs(100, 600)}, "none", [Costs()])
    assert [names for names, _ in cheapest(found)] == [["none"], ["a", "b"]]
    assert found["policies"]["same deaths"]["standing"] == "dominated"
    on_line = trade_offs(tied | {"half": runs(300, 300)}, "none", [Costs()])
    assert [names for names, _ in cheapest(on_line)] == [["none"], ["a", "b"]]


@pytest.mark.parametrize(
    ("own", "verdict", "words"),
    [
        (runs(300, 50), "saves lives and costs less", "both saves lives and costs less"),
        (runs(499, 200, noise=50), "costs more; no clear effect on deaths", "may be chance"),
        (runs(600, 50), "loses lives and costs less", "adds 100 deaths"),
    ],
)
def test_a_death_averted_has_no_cost_where_that_would_mislead(own, verdict, words):
    found = trade_offs({"none": runs(500, 100), "own": own}, "none", [Costs()])
    assert found["policies"]["own"]["verdict"] == verdict
    assert found["policies"]["own"]["cost_per_death_averted"]["mean"] is None
    assert words in trade_off_finding(found, {"own": 0})[0]


def test_each_end_of_a_ratios_interval_is_just_rejected_by_a_paired_t_test():
    rng = np.random.default_rng(1)
    deaths = rng.normal(3, 1, 8)
    costs = 5 * deaths + rng.normal(20, 6, 8)
    low, high = ratio_of_means(costs, deaths)["ci95"]
    assert low < costs.mean() / deaths.mean() < high
    for end in (low, high):
        assert stats.ttest_rel(costs, end * deaths).pvalue == pytest.approx(0.05)
