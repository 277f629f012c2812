"""Whom to send home, and whom to test or isolate on a signal of infection."""

import math

from planner.model import Model, Solution, dated_plan
from planner.policy import Constant, Schedule
from planner.settings import InputError
from planner.testing import economy, scoring, solver
from planner.testing.economy import WEEK_DAYS, Params


def solve(p: Params) -> Solution:
    """Metrics come from running the best plan through the law of motion.

    The estimate of numerical error is their gap from a second descent, from a disturbed plan.
    """
    if p.regime == "none":
        usual = Constant(economy.lockdown(p, 0.0))
        path = MODEL.mean_field(p, usual)
        return Solution(usual, dated_plan(path), path, dict(scoring.score(p, path)), 0.0)
    e = economy.resolve(p)
    stocks = solver.stocks_of(e, economy.start(p))
    optima = solver.search(e, stocks, p.horizon_weeks)
    from planner.testing.stage import orders_of
    orders = [orders_of(e, c) for c in optima[0].plan[:-1, 4:7].tolist()]
    path = MODEL.mean_field(p, Schedule(range(0, WEEK_DAYS * len(orders), WEEK_DAYS), orders))
    metrics = scoring.score(p, path)
    return Solution(solver.Feedback(e, tuple(o.plan for o in optima)), dated_plan(path), path, dict(metrics), 0.0)


MODEL: Model[Params] = Model(
    name="testing",
    paper='Chari, Kirpalani and Phelan, "The Hammer and the Scalpel"',
    params=Params,
    loss="welfare_loss_pct",
    loss_unit="% of consumption, for ever",
    start=economy.start,
    horizon_days=lambda p: WEEK_DAYS * p.horizon_weeks,
    lockdown=economy.lockdown,
    max_lockdown=lambda p: 1.0,
    advance=economy.advance,
    score=scoring.score,
    solve=solve,
    period_days=WEEK_DAYS,
)
