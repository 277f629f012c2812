"""Whom to send home, and whom to test or isolate on a signal of infection."""

import math

from planner.model import Gain, Model, Solution, open_loop_plan
from planner.models.testing import economy, scoring, solver
from planner.models.testing.descent import orders_in
from planner.models.testing.economy import SUBSISTENCE, Params
from planner.policy import Constant, Orders, Schedule
from planner.settings import InputError
from planner.trajectory import Floats, Trajectory
from planner.units import WEEK_DAYS

RUINOUS_LOSS_PCT = 90


def _check_consumption(p: Params, path: Trajectory) -> None:
    consumption = scoring.weekly_consumption(p, path)
    if consumption.min() < SUBSISTENCE:
        raise InputError(
            f"consumption falls to zero in week {consumption.argmin()}; raise sick_productivity, "
            "or lower initial_unknown_infected, fatality, treatment_cost or death_cost"
        )


def _output(p: Params, path: Trajectory) -> Floats:
    return scoring.weekly_output(p, path)[((path["day"][:-1] + 1e-9) // WEEK_DAYS).astype(int)]


def _caveat(loss_pct: float) -> str:
    if loss_pct < RUINOUS_LOSS_PCT:
        return ""
    return (
        "A welfare loss near 100% means that some weeks leave almost nothing to consume. That "
        "happens when many are tested at once, as the paper's bill rises faster than the number of "
        'tests. To price each test alike, set rank_by = "costs".'
    )


def _instruments(p: Params) -> dict[str, Orders]:
    """Lockdowns, with the tests or the isolation that the regime allows."""
    if p.regime == "none":
        return {}
    e, usual, locked = economy.resolve(p), economy.lockdown(p, 0.0), economy.lockdown(p, 0.5)
    if not (e.can_test or e.can_isolate):
        return {f"a lockdown of depth {d:g}": economy.lockdown(p, d) for d in (0.3, 0.7)}
    share = solver.affordable_share(e, solver.stocks_of(e, economy.start(p)))
    acted = {"test" if e.can_test else "isolate": share}
    name = f"{'testing' if e.can_test else 'isolating'} {100 * share:.3g}% of people with a signal"
    return {
        name: usual._replace(**acted),
        f"a lockdown of depth 0.5 and {name}": locked._replace(**acted),
    }


def solve(p: Params) -> Solution:
    """Metrics come from running the best plan through the law of motion.

    Their gap from a second descent, begun at a disturbed plan, is the estimate of numerical error.
    """
    if p.regime == "none":
        usual = Constant(economy.lockdown(p, 0.0))
        path = MODEL.mean_field(p, usual)
        _check_consumption(p, path)
        return Solution(usual, open_loop_plan(path), path, {**scoring.score(p, path)}, 0.0)
    e = economy.resolve(p)
    stocks = solver.stocks_of(e, economy.start(p))
    plans = tuple(optimum.plan for optimum in solver.search(e, stocks, p.horizon_weeks))
    days = range(0, MODEL.horizon_days(p), WEEK_DAYS)
    orders = [orders_in(e, plans[0], week) for week in range(p.horizon_weeks)]
    path = MODEL.mean_field(p, Schedule(days, orders))
    _check_consumption(p, path)
    metrics = scoring.score(p, path)
    second_loss = -100 * math.expm1(-solver.cost_after_restart(e, stocks, plans[0]))
    return Solution(
        policy=solver.Feedback(e, plans),
        plan=open_loop_plan(path),
        path=path,
        metrics={**metrics},
        numerical_error=abs(second_loss - metrics["welfare_loss_pct"]),
    )


MODEL: Model[Params] = Model(
    name="testing",
    paper='Chari, Kirpalani and Phelan, "The Hammer and the Scalpel"',
    params=Params,
    loss="welfare_loss_pct",
    loss_unit="% of consumption, as a permanent equivalent",
    start=economy.start,
    horizon_days=lambda p: WEEK_DAYS * p.horizon_weeks,
    lockdown=economy.lockdown,
    max_lockdown=lambda p: 1.0,
    advance=economy.advance,
    score=scoring.score,
    solve=solve,
    period_days=WEEK_DAYS,
    output=_output,
    instruments=_instruments,
    transmission=("work_transmission_per_week", "home_transmission_per_week"),
    severity=("treatment_cost", "death_cost"),
    illness_days=scoring.illness_days,
    diagnoses=economy.diagnoses,
    charges=lambda p: ("tests_per_person",) if p.test_cost else (),
    caveat=_caveat,
    immunity_is_known=lambda p: p.antibody_test,
    gain=Gain("welfare_gain_pct", of="welfare_loss_pct"),
)
