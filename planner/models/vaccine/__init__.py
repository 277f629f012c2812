"""How many people should work before and after a vaccine arrives, and what a vaccine is worth."""

import numpy as np

from planner.held_orders import CLOSE_ENOUGH
from planner.model import Gain, Model, Solution, open_loop_plan
from planner.models.vaccine import economy
from planner.models.vaccine.economy import HORIZON_WEEKS, Params
from planner.models.vaccine.feedback import Feedback
from planner.models.vaccine.rollout import Earnings, earnings
from planner.models.vaccine.solver import value_functions
from planner.policy import Observation, Policy
from planner.trajectory import Floats, Trajectory
from planner.units import WEEK_DAYS

REPORTED_WEEKS = (1, 4, 25, 50)
FIRST_WEEKS = 4
VALUE_SHARE = 0.005
"""The grid is refined if a vaccine's value in the first weeks is in doubt by more than this."""
SMALL_VALUE = 0.01
"""A vaccine that is worth less than this share of the loss is judged as if it were worth that."""
ARRIVAL_DATES = 12
FEWEST_AVERTED_PCT = 0.001
"""With fewer deaths averted than this, a cost for each of them would mean nothing."""


def solve(p: Params) -> Solution:
    """Metrics come from running the policy, which is far more accurate than the grid's values."""
    values = value_functions(p)
    policy, earned, error, vaccine_value_error = _refine(Feedback.from_values(p, values))
    path = MODEL.mean_field(p, policy)
    metrics = economy.score(p, path)
    locked_days = path["day"][path["home_unknown"] > 0.01].tolist()
    return Solution(
        policy=policy,
        plan=_plan(p, policy, path),
        path=path,
        metrics={
            **metrics,
            "value_utils": float(earned.before[0]),
            "value_with_vaccine_utils": float(earned.after[0]),
            "cost_per_death_musd": cost_per_death_musd(p, metrics),
            **_vaccine_metrics(p, earned.vaccine_value, vaccine_value_error),
            "lockdown_start_day": min(locked_days, default=None),
            "lockdown_end_day": max(locked_days, default=None),
        },
        numerical_error=error,
        values=values,
    )


def _refine(continuous: Feedback) -> tuple[Feedback, Earnings, float, Floats]:
    """The policy for daily orders, its earnings, their error, and that of a vaccine's value.

    Errors are judged against the policy from continuous time, or else by halving the grid's cells.
    """
    daily = continuous.for_daily_orders()
    rough, earned = earnings(continuous), earnings(daily)
    error, value_error = max(earned.gap, earned.distance(rough)), earned.vaccine_value_error(rough)
    first_weeks = slice(FIRST_WEEKS + 1)
    value = max(earned.vaccine_value[first_weeks].max(), SMALL_VALUE * earned.loss)
    if (
        error <= CLOSE_ENOUGH * earned.loss
        and value_error[first_weeks].max() <= VALUE_SHARE * value
    ):
        return daily, earned, error, value_error
    finer = daily.on_finer_grid().for_daily_orders()
    (_, rough), (best, earned) = sorted(
        [(daily, earned), (finer, earnings(finer))],
        key=lambda each: each[1].before[0] + each[1].after[0],
    )
    return best, earned, earned.distance(rough), earned.vaccine_value_error(rough)


def expected_loss(p: Params, policy: Policy) -> float:
    """The mean loss over the dates on which the planner thinks that a vaccine may come."""
    points, weights = np.polynomial.legendre.leggauss(ARRIVAL_DATES)
    # Cubing the draw puts the points at early dates, where the loss changes fast.
    roots, random = (points + 1) / 2, p.replace(random_arrival=True)
    days = [economy.vaccine_day(random, root**3) for root in roots]
    losses = {
        day: economy.score(p, MODEL.mean_field(p, policy, vaccine_day=day))[MODEL.loss]
        for day in set(days)
    }
    return float(1.5 * weights * roots**2 @ [losses[day] for day in days])


def cost_per_death_musd(p: Params, metrics: dict[str, float]) -> float | None:
    """Millions of dollars of output lost for each death averted, from a path's score."""
    averted_pct = metrics["deaths_averted_pct"]
    lost_musd = metrics["output_loss_pct"] * HORIZON_WEEKS * p.output_per_week / 1e6
    return lost_musd / averted_pct if averted_pct >= FEWEST_AVERTED_PCT else None


def busd_per_util(p: Params) -> float:
    """A util for everybody, priced by marginal utility at full employment."""
    return (1 - p.subsistence_share) * p.output_per_week * p.population / 1e9


def vaccine_value_by_week(p: Params, solution: Solution) -> Floats:
    """Billions of dollars that a vaccine is worth in weeks 0 to 150, if none has come before."""
    assert isinstance(solution.policy, Feedback)
    return earnings(solution.policy).vaccine_value * busd_per_util(p)


def _vaccine_metrics(p: Params, value: Floats, error: Floats) -> dict[str, float]:
    return {
        f"vaccine_value_week_{week}_{name}": float(utils[week]) * busd_per_util(p)
        for week in REPORTED_WEEKS
        for name, utils in (("busd", value), ("error_busd", error))
    }


def _plan(p: Params, policy: Policy, path: Trajectory) -> Policy:
    """The orders along `path`, but ready to vaccinate should the vaccine come early."""
    ready = path.copy()
    for row in ready[: np.searchsorted(path["day"], economy.vaccine_day(p, None))]:
        seen = Observation(row["day"], row["susceptible"], row["infected"], vaccine_available=True)
        row["vaccination_per_week"] = MODEL.orders(p, policy, seen).vaccination_per_week
    return open_loop_plan(ready)


def _capacity(p: Params) -> float | None:
    """A limit of zero, or one that cannot be reached, is no limit."""
    most = economy.new_deaths(p, 1.0)
    return p.death_capacity_per_week / most if 0 < p.death_capacity_per_week < most else None


MODEL: Model[Params] = Model(
    name="vaccine",
    paper=(
        'Garriga, Manuelli and Sanghi, "Optimal Management of an Epidemic: '
        'Lockdown, Vaccine and Value of Life"'
    ),
    params=Params,
    loss="welfare_loss_utils",
    loss_unit="discounted utils",
    start=economy.start,
    horizon_days=lambda p: HORIZON_WEEKS * WEEK_DAYS,
    lockdown=economy.lockdown,
    max_lockdown=economy.max_lockdown,
    advance=economy.advance,
    score=economy.score,
    solve=solve,
    vaccine_day=economy.vaccine_day,
    transmission=("r0",),
    severity=("death_cost",),
    capacity=_capacity,
    diagnoses=lambda p, state, orders, step: (p.diagnosed_share * step.new_infections, 0.0),
    charges=lambda p: ("doses_per_person",) if p.vaccination_cost else (),
    gain=Gain("deaths_averted_pct", of="deaths_pct"),
    objective=expected_loss,
)
