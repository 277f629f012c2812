"""How many people should work before and after a vaccine arrives, and what a vaccine is worth."""

import math

import numpy as np

from planner.compiled import as_numbers
from planner.model import Gain, Model, Solution, ValueGrid, open_loop_plan
from planner.models.vaccine import economy
from planner.models.vaccine.economy import HORIZON_WEEKS, Numbers, Params
from planner.models.vaccine.feedback import Feedback
from planner.models.vaccine.grid import interpolate
from planner.models.vaccine.solver import value_functions
from planner.policy import Observation, Policy
from planner.trajectory import Floats, Trajectory, discounted_days, step_means
from planner.units import WEEK_DAYS

REPORTED_WEEKS = (1, 4, 25, 50)
FEWEST_AVERTED_PCT = 0.001
"""With fewer deaths averted than this, a cost for each of them would mean nothing."""


def solve(p: Params) -> Solution:
    """Metrics come from running the policy; values, which look beyond its path, from the grid."""
    values, tables = value_functions(p)
    policy = Feedback(as_numbers(Numbers, p), tables, np.log(values["before_vaccine"].infected))
    path = MODEL.mean_field(p, policy)
    waiting = MODEL.mean_field(p, policy, vaccine_day=math.inf)
    metrics = economy.score(p, path)
    vaccine_values = _vaccine_values(p, values, waiting)
    locked_days = path["day"][path["home_unknown"] > 0.01].tolist()
    return Solution(
        policy=policy,
        plan=_plan(p, policy, path),
        path=path,
        metrics={
            **metrics,
            "value_utils": float(_along(values["before_vaccine"], path[:1])[0]),
            "value_with_vaccine_utils": float(_along(values["after_vaccine"], path[:1])[0]),
            "cost_per_death_musd": cost_per_death_musd(p, metrics),
            **{f"vaccine_value_week_{w}_busd": float(vaccine_values[w]) for w in REPORTED_WEEKS},
            "lockdown_start_day": min(locked_days, default=None),
            "lockdown_end_day": max(locked_days, default=None),
        },
        numerical_error=_value_gap(p, policy, values, waiting),
        values=values,
    )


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
    waiting = MODEL.mean_field(p, solution.policy, vaccine_day=math.inf)
    return _vaccine_values(p, solution.values, waiting)


def _vaccine_values(p: Params, values: dict[str, ValueGrid], waiting: Trajectory) -> Floats:
    weekly = waiting[::WEEK_DAYS]
    gain = _along(values["after_vaccine"], weekly) - _along(values["before_vaccine"], weekly)
    return gain * busd_per_util(p)


def _along(grid: ValueGrid, path: Trajectory) -> Floats:
    """The value at each state of a path. With nobody infected there is nothing to lose."""
    log_infected = np.log(grid.infected)
    return np.array(
        [
            interpolate(grid.values, log_infected, s, math.log(i)) if i > 0 else 0.0
            for s, i in path[["susceptible", "infected"]].tolist()
        ]
    )


def _plan(p: Params, policy: Policy, path: Trajectory) -> Policy:
    """The orders along `path`, but ready to vaccinate should the vaccine come early."""
    ready = path.copy()
    for row in ready[: np.searchsorted(path["day"], economy.vaccine_day(p, None))]:
        seen = Observation(row["day"], row["susceptible"], row["infected"], vaccine_available=True)
        row["vaccination_per_week"] = MODEL.orders(p, policy, seen).vaccination_per_week
    return open_loop_plan(ready)


def _value_gap(
    p: Params, policy: Policy, values: dict[str, ValueGrid], waiting: Trajectory
) -> float:
    """How far the values at the start are from what the policy earns, summed over both phases."""
    after = values["after_vaccine"]

    def gap(grid: ValueGrid, path: Trajectory, arrival: float) -> float:
        discount = p.discount_per_week + arrival
        weeks = discounted_days(path, discount / WEEK_DAYS) / WEEK_DAYS
        flow = economy.payoff(p, path) + arrival * step_means(_along(after, path))
        first, last = _along(grid, path[[0, -1]])
        return abs(float(weeks @ flow + math.exp(-discount * HORIZON_WEEKS) * last - first))

    vaccinating = MODEL.mean_field(p, policy, vaccine_day=0.0)
    before = values["before_vaccine"]
    return gap(before, waiting, p.vaccine_arrival_per_week) + gap(after, vaccinating, 0.0)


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
    solver=solve,
    vaccine_day=economy.vaccine_day,
    transmission=("r0",),
    severity=("death_cost",),
    capacity=_capacity,
    charges=lambda p: ("doses_per_person",) if p.vaccination_cost else (),
    gain=Gain("deaths_averted_pct", of="deaths_pct"),
)
