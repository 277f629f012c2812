"""A world's settings in the fixed types that the kernels read."""

import math
from collections.abc import Sequence

import numpy as np

from abm.disease.histories import mean_infectious_days
from abm.disease.stages import Chances, StageTable
from abm.kernels import data
from abm.mappings import Epidemic
from abm.settings import Conditions, Testing, Tracing
from planner.durations import Distribution, Given, distribution
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

TIMES = ("duration", "time_to_onset")
"""The fields of a stage that become rows of `Durations`."""


def whole_steps(days: float, step_days: float) -> int:
    """Rounded up, so that no delay is lost."""
    return math.ceil(days / step_days - 1e-9)


def _delays(conditions: Conditions) -> dict[int, Given]:
    testing, tracing = conditions.testing, conditions.tracing or Tracing()
    return {
        data.SELF_ISOLATION_DELAY: testing.self_isolation_delay_days,
        data.REPORTING_DELAY: testing.reporting_delay_days,
        data.RESULT_DELAY: testing.delay_days,
        data.ISOLATION_LENGTH: testing.isolation_days,
        data.INTERVIEW_DELAY: tracing.interview_delay_days,
        data.NOTICE_DELAY: tracing.delay_days,
        data.QUARANTINE_LENGTH: tracing.quarantine_days,
    }


def _durations(listed: list[Distribution]) -> data.Durations:
    rows = np.zeros(len(listed), data.DURATION)
    rows["mean"] = [each.mean for each in listed]
    rows["shape"] = [each.shape for each in listed]
    rows["knots"] = [len(each.chances) for each in listed]
    rows["start"] = np.cumsum(rows["knots"]) - rows["knots"]
    return data.Durations(
        rows,
        chances=np.array([chance for each in listed for chance in each.chances], np.float64),
        days=np.array([days for each in listed for days in each.days], np.float64),
    )


def _cumulative(table: StageTable, chances: Chances) -> Floats:
    """[group, stage]."""
    each = np.zeros((len(table.shares), len(table.stages)))
    for number, stage in enumerate(table.stages):
        each[:, number] = dict(chances).get(stage.name, 0.0)
    totals = np.cumsum(each, axis=1)
    return np.where(totals > 1 - 1e-12, 1.0, totals)


def disease_rules(
    table: StageTable,
    epidemic: Epidemic,
    conditions: Conditions,
    weekly: bool = False,
    last_rows: Sequence[Given] = (),
) -> tuple[data.Disease, data.Durations]:
    # A weekly table holds waits that round up to the model's own period.
    infectious_days = epidemic.infectious_days if weekly else mean_infectious_days(table)
    named = {row: distribution(given) for row, given in _delays(conditions).items()}
    named[data.TRANSMISSION_TIME] = table.profile or Distribution(0.0)
    listed = [named[row] for row in range(len(named))]
    stages = np.zeros(len(table.stages), data.STAGE)
    for row, stage in zip(stages, table.stages, strict=True):
        for name in set(data.STAGE.names or ()) - set(TIMES):
            row[name] = getattr(stage, name)
        for name in TIMES:
            row[name] = len(listed) if getattr(stage, name) else data.NONE
            listed += filter(None, [getattr(stage, name)])
    rows = (*(stage.then for stage in table.stages), table.first, table.on_day_zero or table.first)
    disease = data.Disease(
        stages=stages,
        following=np.stack([_cumulative(table, chances) for chances in rows], axis=1),
        fatality_by_stage=np.array([s.fatality for s in table.stages], np.float64).T.copy(),
        spread=data.Spread(*map(float, table.spread)),
        timed_from_onset=table.profile is not None,
        onset_is_certain=table.onset_is_certain,
        has_onset=table.has_symptoms,
        has_latency=any(stage.latent for stage in table.stages),
        load_per_case=round(epidemic.infectious_days / infectious_days, 12),
        fatality=float(epidemic.fatality),
        fatality_slope=float(epidemic.fatality_slope),
        waning_per_day=float(epidemic.waning_per_day),
        replaces_dead=epidemic.system is None,
        imports_per_day=float(conditions.disease.imports_per_day),
    )
    return disease, _durations([*listed, *map(distribution, last_rows)])


def testing_rules(
    testing: Testing, epidemic: Epidemic, step_days: float, traces: bool, symptoms: bool
) -> data.Tests:
    confirms = testing.confirm_symptoms and symptoms
    if_susceptible = float(epidemic.signal_if_susceptible * testing.model_signals)
    if_infected = float(epidemic.signal_if_infected * testing.model_signals)
    chances = if_susceptible + if_infected + testing.screening_per_day
    return data.Tests(
        self_isolation_share=testing.self_isolation_share,
        reporting_share=testing.reporting_share,
        confirm_symptoms=confirms,
        signalling=traces or confirms or chances > 0,
        signal_if_susceptible=if_susceptible,
        signal_if_infected=if_infected,
        screening_per_day=testing.screening_per_day,
        sensitivity=np.array(testing.sensitivity, np.float64, ndmin=1),
        detects_latent=isinstance(testing.sensitivity, tuple),
        specificity=testing.specificity,
        capacity_per_day=_or_unlimited(testing.capacity_per_day),
        week_steps=whole_steps(WEEK_DAYS, step_days),
    )


def tracing_rules(tracing: Tracing | None, step_days: float | None) -> data.Tracers:
    """`step_days` is the user's, if there is one. It rounds the windows up."""
    if tracing is None:
        return data.Tracers()
    forward, backward = (
        whole_steps(days, step_days) * step_days if step_days else days
        for days in (tracing.lookback_days, tracing.backward_days)
    )
    dropout = tracing.dropout_per_day
    return data.Tracers(
        depth=tracing.depth,
        on_symptoms=tracing.on_symptoms,
        on_positive_test=tracing.on_positive_test,
        household_quarantine=tracing.household_quarantine,
        alerts=tracing.household_quarantine or tracing.app_uptake > 0,
        newest_days=forward if tracing.direction == "backward" else 0.0,
        oldest_days=forward if tracing.direction == "forward" else forward + backward,
        finds_infector=tracing.finds_infector,
        interview_share=tracing.interview_share,
        capacity_per_day=_or_unlimited(tracing.capacity_per_day),
        action=data.ACTIONS.index(tracing.action),
        release_test_day=_or_unlimited(tracing.release_test_day),
        compliance=tracing.compliance,
        dropout_rate=math.inf if dropout == 1 else -math.log1p(-dropout),
    )


def _or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit
