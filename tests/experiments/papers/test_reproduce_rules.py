"""The rule of agreement, and the papers' files."""

import math

import pytest

from experiments.analysis.agreement import as_computed, as_printed, verdict
from experiments.papers import read_paper
from planner import solve
from planner.registry import get_model
from tests.papers import PAPERS


@pytest.mark.parametrize(
    ("printed", "computed", "expected"),
    [
        ("1.5", 1.549, "match"),
        ("1.5", 1.551, "close"),
        ("1.5", 1.58, "differs"),
        ("1.5", -1.5, "differs"),
        ("0.3", 0.33, "match"),
        ("0.30", 0.33, "differs"),
        ("91e3", 91_499, "match"),
        ("91e3", 91_501, "close"),
        ("1.10e3", 1_106, "close"),
        ("about 4", 3.6, "match"),
        ("over 60", 90, "match"),
        ("over 60", 59.9, "close"),
        ("over 60", 48, "differs"),
        ("under 0", -0.1, "match"),
        ("under 0", 0.0, "differs"),
        ("5 to 6", 5.5, "match"),
        ("5 to 6", 6.4, "match"),
        ("5 to 6", 4.3, "differs"),
        ("inf", math.inf, "match"),
        ("inf", 1e9, "differs"),
        ("38", math.inf, "differs"),
        ("5.34", None, "differs"),
    ],
)
def test_a_verdict_follows_the_printed_rounding(printed, computed, expected):
    assert verdict(printed, computed) == expected


@pytest.mark.parametrize(
    ("printed", "computed", "shown"),
    [
        ("0.30", 0.28494, ("0.30", "0.285")),
        ("91e3", 91557.2, ("91,000", "91,557")),
        ("under 0", -0.0, ("under 0", "0.0")),
        ("inf", math.inf, ("∞", "∞")),
        ("5.34", math.nan, ("5.34", "n/a")),
    ],
)
def test_a_computed_number_shows_more_digits_than_the_printed_one(printed, computed, shown):
    assert (as_printed(printed), as_computed(printed, computed)) == shown


@pytest.mark.parametrize("model", PAPERS)
def test_every_row_of_a_table_is_a_case_that_the_model_accepts(model):
    paper = read_paper(model)
    cases = {name: get_model(model).params.parse(values) for name, values in paper.cases.items()}
    assert {cell.case for table in paper.tables for cell in table.cells()} <= set(cases)
    assert len(set(cases.values())) == len(cases)


def test_the_lockdown_table_fits_97_percent_susceptible_as_its_report_says():
    paper = read_paper("lockdown")
    modest = {
        name: values | {"initial_susceptible": 0.97}
        for name, values in paper.cases.items()
        if name in paper.tables[0].rows and values.get("value_of_life", 20) <= 30
    }
    assert len(modest) == 11
    for name, values in modest.items():
        metrics, (welfare, _, no_policy) = (
            solve("lockdown", values).metrics,
            paper.tables[0].rows[name],
        )
        assert f"{metrics['welfare_loss_pct']:.1f}" == welfare
        assert f"{metrics['no_policy_loss_pct']:.1f}" == no_policy
