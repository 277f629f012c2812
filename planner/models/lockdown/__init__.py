"""How deep a lockdown should be, given the shares of susceptible and infected people."""

from typing import NamedTuple

from planner.check import LARGE_ERROR
from planner.held_orders import CLOSE_ENOUGH
from planner.model import Endless, Model, Solution, open_loop_plan
from planner.models.lockdown import economy
from planner.models.lockdown.economy import Params
from planner.models.lockdown.feedback import Feedback
from planner.models.lockdown.solver import value_function
from planner.policy import Constant
from planner.trajectory import Trajectory


def _whole_epidemic(p: Params, policy: Feedback) -> Trajectory:
    """A deep lockdown can put a second wave off for years: run on until it has passed."""
    days = economy.horizon_days(p)
    while True:
        path = MODEL.mean_field(p, policy, days=days)
        left = economy.days_left(p, path["susceptible"][-1], path["infected"][-1])
        if left == 0 or days == economy.LONGEST_DAYS:
            return path
        days = economy.whole_years(days + max(left, days / 2))


class _Run(NamedTuple):
    policy: Feedback
    path: Trajectory
    loss: float
    error: float
    """The gap between the loss and the value that the policy's own grid promised."""

    @classmethod
    def of(cls, p: Params, policy: Feedback) -> "_Run":
        path = _whole_epidemic(p, policy)
        loss = economy.score(p, path)["welfare_loss_pct"]
        value = policy.value(p.initial_susceptible, p.initial_infected)
        return cls(policy, path, loss, abs(100 * p.interest_per_year * value - loss))


def solve(p: Params) -> Solution:
    """Metrics come from running the policy, which is far more accurate than the grid's value.

    The gap between the two is the estimate of numerical error. Where it is wide, a day is long for
    this disease, and the problem is solved again for orders that stand for a day.
    """
    grid = value_function(p)
    run = _Run.of(p, Feedback.from_value(p, grid))
    if run.error > CLOSE_ENOUGH * run.loss:
        daily = _Run.of(p, run.policy.for_daily_orders())
        run = min(run, daily, key=lambda each: each.loss)._replace(error=daily.error)
    policy, path = run.policy, run.path
    metrics = economy.score(p, path)
    unmitigated = economy.score(p, MODEL.mean_field(p, Constant(0.0)))
    locked_days = path["day"][path["home_unknown"] > 0.01].tolist()
    usual_days = economy.horizon_days(p)
    usual_loss = economy.score(p, path[: usual_days + 1])["welfare_loss_pct"]
    cut_short = abs(usual_loss - run.loss)
    warning = (
        f"The solved lockdown outlasts a run of the usual {usual_days} days, which therefore "
        f"scores it at {usual_loss:.4g}. Its whole epidemic takes {path['day'][-1]:g} days."
    )
    return Solution(
        policy=policy,
        plan=open_loop_plan(path),
        path=path,
        metrics={
            **metrics,
            "no_policy_loss_pct": unmitigated["welfare_loss_pct"],
            "lockdown_start_day": min(locked_days, default=None),
            "lockdown_end_day": max(locked_days, default=None),
        },
        numerical_error=run.error + cut_short,
        values={"cost": grid},
        warnings=(warning,) if cut_short > LARGE_ERROR * run.loss else (),
    )


MODEL: Model[Params] = Model(
    name="lockdown",
    paper='Alvarez, Argente and Lippi, "A Simple Planning Problem for COVID-19 Lockdown"',
    params=Params,
    loss="welfare_loss_pct",
    loss_unit="% of output, as a permanent equivalent",
    start=economy.start,
    horizon_days=economy.horizon_days,
    lockdown=economy.lockdown,
    max_lockdown=lambda p: p.max_lockdown,
    advance=economy.advance,
    score=economy.score,
    solve=solve,
    transmission=("transmission_per_day",),
    severity=("value_of_life",),
    immunity_is_known=lambda p: p.antibody_test,
    endless=Endless(("welfare_loss_pct", "output_loss_pct"), economy.discount_per_day),
)
