"""When a single lockdown should start and end, and when people would stay home by themselves."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from planner.model import Endless, Model, Solution
from planner.models.timing import economy, welfare
from planner.models.timing.closed_forms import second_wave_effectiveness
from planner.models.timing.economy import NO_LOCKDOWN, YEAR_WEEKS, Params, Window
from planner.models.timing.epidemic import FINE_STEP, rollout
from planner.models.timing.equilibrium import equilibrium_window, refined
from planner.models.timing.rules import BySusceptible, Plan, PrivateChoice
from planner.models.timing.solver import best_window, check_affordable
from planner.policy import Orders
from planner.settings import InputError
from planner.units import WEEK_DAYS, YEAR_DAYS

UNSEEN_CASES = 1e-3
"""The share of all cases that may still be to come at the horizon."""


@lru_cache(maxsize=256)
def chosen_window(p: Params) -> Window:
    """The window of the regime: none, the equilibrium, or the planner's best.

    Parameters
    ----------
    p : Params
        The timing model's parameters.

    Returns
    -------
    Window
        The lockdown's dates. They are equal if there is no lockdown.

    Examples
    --------
    >>> from planner.timing import Params, chosen_window
    >>> [round(week) for week in chosen_window(Params(regime="broad"))]
    [11, 39]
    """
    if p.regime == "equilibrium":
        return equilibrium_window(p)
    window = NO_LOCKDOWN if p.regime == "none" else best_window(p)
    check_affordable(p, window)
    return window


def horizon_days(p: Params) -> int:
    """Whole years, from two to thirty: enough to see the epidemic out under the regime's window,
    under none, and under an immediate lockdown of a year if that brings a second wave.
    """
    windows = [NO_LOCKDOWN]
    if p.effectiveness > second_wave_effectiveness(p.r0):
        windows.append(Window(0.0, YEAR_WEEKS))
    with suppress(InputError):  # Other policies can be run where the regime has no solution.
        windows.append(chosen_window(p))
    weeks = max(window.end_week for window in windows if window.end_week < math.inf)
    for window in windows:
        epidemic = rollout(p, window)
        to_come = epidemic.susceptible + epidemic.infected - epidemic.susceptible[-1]
        over = np.argmax(to_come <= UNSEEN_CASES * to_come[0])
        weeks = max(weeks, float(epidemic.weeks[over]))
    return YEAR_DAYS * max(2, math.ceil(min(30, WEEK_DAYS * weeks / YEAR_DAYS)))


def solve(p: Params) -> Solution:
    """Metrics are those of the whole epidemic with exact switch dates, not of the daily path.

    The numerical error is the change in the loss on a finer mesh. An equilibrium's dates are found
    again on it; a planner's need not be, as welfare is flat in them at the optimum.
    """
    window, private = chosen_window(p), p.regime == "equilibrium"
    finer = welfare.susceptible_loss(p, refined(p, window) if private else window, FINE_STEP / 4)
    error = abs(finer - welfare.susceptible_loss(p, window))
    plan = Plan.of(p, window)
    return Solution(
        policy=PrivateChoice.of(p, window) if private else BySusceptible.of(p, window),
        plan=plan,
        path=MODEL.mean_field(p, plan),
        metrics=welfare.window_metrics(p, window),
        numerical_error=100 * error / economy.lifetime_utility(p),
    )


def _instruments(p: Params) -> dict[str, Orders]:
    """This planner has a switch: a lockdown of lesser depth is not among its choices."""
    planned = p.regime not in ("none", "equilibrium")
    return {"a full lockdown": economy.lockdown(p, 1.0)} if planned else {}


MODEL: Model[Params] = Model(
    name="timing",
    paper='Rachel, "An Analytical Model of Covid-19 Lockdowns"',
    params=Params,
    loss="welfare_loss_pct",
    loss_unit="% of lifetime utility",
    start=economy.start,
    horizon_days=horizon_days,
    lockdown=economy.lockdown,
    max_lockdown=lambda p: 1.0,
    advance=economy.advance,
    score=welfare.score,
    solve=solve,
    instruments=_instruments,
    objective=lambda p, policy: welfare.susceptible_loss_pct(p, MODEL.mean_field(p, policy)),
    transmission=("r0",),
    severity=("fatality",),
    endless=Endless(
        ("welfare_loss_pct", "welfare_loss_usd", "consumption_loss_pct", "gdp_loss_pct", "debt_pp"),
        discount_per_day=lambda p: economy.discount_per_week(p) / WEEK_DAYS,
        may_be_lifted=True,
    ),
)
