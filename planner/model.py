"""The few parts that every model has, and the mean-field run of any policy."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from planner.check import Problem, check
from planner.control import Controller, name_of, taken_apart
from planner.costs import Costs, account
from planner.forecast.stepping import MeanFieldRun, Watching
from planner.forecast.winding_down import (
    LONGEST_AFTER_DAYS,
    NEGLIGIBLE_WEIGHT,
    Sequel,
    orders_after,
)
from planner.measures.mean_field import followed
from planner.measures.timetable import Timetable
from planner.policy import (
    HOME_ORDERS,
    SHARE_FIELDS,
    GroupOrders,
    Observation,
    Orders,
    Policy,
    Schedule,
)
from planner.settings import InputError, Settings
from planner.surveillance.reporting import Events
from planner.trajectory import (
    PATH_DTYPE,
    Activity,
    Floats,
    State,
    Trajectory,
    detail,
    step_means,
)
from planner.units import YEAR_DAYS

P = TypeVar("P", bound=Settings)

PEAK_LOAD = "peak_load_pct"
"""The metric that a cap on the hospital load limits."""

_shares_of = attrgetter(*SHARE_FIELDS)  # Quicker than a loop, and every step of every run uses it.


@dataclass(frozen=True)
class ValueGrid:
    """A value function: `values[j, k]` belongs to `susceptible[j]` and `infected[k]`."""

    susceptible: Floats
    infected: Floats
    values: Floats


@dataclass(frozen=True)
class Solution:
    """What a planner returns. Both policies can be pickled and used any number of times.

    Attributes
    ----------
    policy : Policy
        The feedback policy: the best orders for the state that is seen.
    plan : Policy
        The open-loop plan: the orders along `path`, whatever is seen.
    path : numpy.ndarray
        The mean-field path under the solution: a structured array with a row for each step.
    metrics : dict of str to float or None
        None stands for a figure that does not exist, such as the end of an endless lockdown.
    numerical_error : float
        An estimate of the solver's own error, in the units of the model's loss. It covers what
        either policy loses on the mean field, with its orders renewed daily.
    values : dict of str to ValueGrid
        The value functions by name, where the method yields them.
    warnings : tuple of str
        Why the answer is in doubt: a large error, or a simple schedule that does better.

    Examples
    --------
    >>> solution = epiplan.planner.solve("lockdown")
    >>> seen = epiplan.Observation(day=30, susceptible=0.7, infected=0.2)
    >>> solution.policy(seen).home_unknown > 0
    True
    >>> float(solution.path["infected"][0])
    0.01
    """

    policy: Policy
    plan: Policy
    path: Trajectory
    metrics: dict[str, float | None]
    numerical_error: float
    values: dict[str, ValueGrid] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Gain(NamedTuple):
    """The metric `name` is how far the metric `of` lies below its value with no policy."""

    name: str
    of: str


@dataclass(frozen=True)
class Endless(Generic[P]):
    """The part of a score that has no end date, and so includes what follows a run."""

    metrics: tuple[str, ...]
    discount_per_day: Callable[[P], float]
    may_be_lifted: bool = False
    """Whether orders that would stand for ever are lifted instead, if that loses less."""


def _days_infected(params: Settings, path: Trajectory) -> Floats:
    return step_means(path["infected"]) * np.diff(path["day"])


@dataclass(frozen=True)
class Model(Generic[P]):
    """A planning problem: parameters, a law of motion, a payoff and a solver."""

    name: str
    paper: str
    """Authors and title."""
    params: type[P]
    loss: str
    """The metric that ranks policies. Lower is better."""
    loss_unit: str
    start: Callable[[P], State]
    horizon_days: Callable[[P], int]
    lockdown: Callable[[P, float], Orders]
    """The orders for a lockdown of a given depth. Depth 0 is no policy."""
    max_lockdown: Callable[[P], float]
    advance: Callable[[P, State, Orders, float], tuple[State, Activity]]
    """The law of motion over some days, under fixed orders."""
    score: Callable[[P, Trajectory], dict[str, float]]
    """The metrics of any path, mean-field or simulated, at any step. All are finite."""
    solve: Callable[[P], Solution]
    """Its answer is unchecked: call `solution`."""
    period_days: float | None = None
    """The period of a model in discrete time, or None for continuous time."""
    vaccine_day: Callable[[P, float | None], float] = field(default=lambda params, draw: math.inf)
    """When a vaccine comes, given a uniform draw, or its set date when the draw is None."""

    output: Callable[[P, Trajectory], Floats] | None = None
    """Output in each step as a share of its usual level, where that is more than a head count."""
    transmission: tuple[str, ...] = ()
    """The parameters to which transmission is proportional."""
    severity: tuple[str, ...] = ()
    """The parameters that set how much the planner fears an infection."""
    capacity: Callable[[P], float | None] = field(default=lambda params: None)
    """The infected share at which hospitals are full, if the model has such a limit."""
    caps: Callable[[P], Mapping[str, float]] = field(default=lambda params: {})
    """The most that the planner lets each of these metrics be."""
    infectious_days: Callable[[P], float] = field(default=attrgetter("infectious_days"))
    """The mean length of an infection, less any latent period."""
    system: Callable[[P], Any] = field(default=lambda params: None)
    """A declared model's `System`, from which its agents and its theory are made."""
    illness_days: Callable[[P, Trajectory], Floats] = field(default=_days_infected)
    """The days of illness in each step of a mean field."""
    diagnoses: Callable[[P, State, Orders, Activity], tuple[float, float]] | None = None
    """Those of a step from this state, and the positive tests among them, if the model has any."""
    charges: Callable[[P], tuple[str, ...]] = field(default=lambda params: ())
    """Those of a programme's tests, interviews, notices and doses that the loss prices."""
    caveat: Callable[[float], str] = field(default=lambda loss: "")
    """Why a loss of that size should not be taken at face value, if it should not."""
    immunity_is_known: Callable[[P], bool] = field(default=lambda params: True)
    gain: Gain | None = None
    endless: Endless[P] | None = None
    instruments: Callable[[P], Mapping[str, Orders]] | None = None
    """Named orders that the planner may give, for the simple schedules that check a solution.

    By default, the deepest lockdown and one half as deep. Empty where there is no planner.
    """
    objective: Callable[[P, Policy], float] | None = None
    """What the planner minimises, in the units of the loss, where that is not the loss of a run.

    A simple schedule counts as better than a solution only if it is better by this too.
    """

    def solution(self, params: P) -> Solution:
        """The solver's answer, with the error and the warnings that its check gives."""
        solution = self.solve(params)
        days = float(solution.path["day"][-1])
        problem = Problem(
            run=lambda policy, step: self.mean_field(params, policy, days=days, step_days=step),
            loss=lambda path: self.score(params, path)[self.loss],
            instruments=(self.instruments or self._lockdowns)(params),
            objective=partial(self.objective, params) if self.objective else None,
        )
        policies = {"feedback policy": solution.policy, "open-loop plan": solution.plan}
        reported = solution.metrics[self.loss]
        assert reported is not None
        error, warnings = check(problem, policies, reported, solution.numerical_error)
        return replace(solution, numerical_error=error, warnings=solution.warnings + warnings)

    def solve_near(self, params: P, neighbour: Callable[[], Solution]) -> Solution:
        """Unchecked. A solver that gains from a warm start asks for the `neighbour`."""
        return self.solve(params)

    def _lockdowns(self, params: P) -> dict[str, Orders]:
        depths = (self.max_lockdown(params) / 2, self.max_lockdown(params))
        return {f"a lockdown of depth {d:.3g}": self.lockdown(params, d) for d in depths}

    def overrun(self, params: P, metrics: Mapping[str, float]) -> float:
        """The largest excess over a cap, as a share of that cap unless it is 0."""
        caps = self.caps(params).items()
        return max([0.0, *((metrics[name] - most) / (most or 1) for name, most in caps)])

    def lifted(self, params: P) -> Orders:
        """The orders of no policy."""
        return self.lockdown(params, 0.0)

    def deepened(self, params: P, orders: Orders, factor: float) -> Orders:
        """With the lockdown's depth multiplied, up to the deepest that is allowed."""
        usual, deepest = self.lifted(params), self.lockdown(params, self.max_lockdown(params))
        scaled = {}
        for name in HOME_ORDERS:
            share, low, high = (getattr(each, name) for each in (orders, usual, deepest))
            wanted = low + factor * (share - low)
            scaled[name] = min(max(wanted, min(low, share)), max(high, share))
        return orders._replace(**scaled)

    def with_detail(self, params: P, path: Trajectory, steps: Sequence[Any]) -> Trajectory:
        """A mean field with any further columns that its `steps` give."""
        return path

    def plan_along(self, params: P, path: Trajectory) -> Schedule:
        return open_loop_plan(path)

    def metrics(self, params: P, path: Trajectory, costs: Costs) -> dict[str, float]:
        """The paper's score of a path, and then its account of costs."""
        recorded = "illness_days" in (path.dtype.names or ())
        illness = path["illness_days"][:-1] if recorded else self.illness_days(params, path)
        return self.score(params, path) | account(path, illness, self.lifted(params), costs)

    def orders(self, params: P, policy: Policy, seen: Observation) -> Orders:
        """Ask `policy`, and check that its answer can be carried out."""
        return self.checked(params, policy, seen, policy(seen))

    def renew(self, params: P, controller: Controller, seen: Observation) -> Orders:
        """Like `orders`, in a run, where they then stand."""
        answer = controller.ask(seen)
        controller.orders = self.checked(params, controller.policy, seen, answer)
        return controller.orders

    def checked(self, params: P, policy: Policy, seen: Observation, answer: object) -> Orders:
        """The orders that a policy's `answer` stands for."""
        if not isinstance(answer, Orders):
            if isinstance(answer, GroupOrders):
                raise InputError(
                    f"the policy {name_of(policy)!r} gave GroupOrders, but this model has no "
                    'groups; use the model "groups", or declare one'
                )
            deepest = self.max_lockdown(params)
            if not (isinstance(answer, float | Real) and 0 <= float(answer) <= deepest):
                raise InputError(
                    f"the policy {name_of(policy)!r} ordered a lockdown of {answer!r} on day "
                    f"{seen.day:g}; this model allows a depth between 0 and {deepest:g}"
                )
            answer = self.lockdown(params, float(answer))
        if not (min(answer) >= 0 and max(_shares_of(answer)) <= 1 and math.isfinite(sum(answer))):
            raise InputError(
                f"the policy {name_of(policy)!r} gave {answer} on day {seen.day:g}; shares must "
                "lie between 0 and 1"
            )
        return answer if seen.vaccine_available else answer.without_doses()

    def events(
        self, params: P, state: State, orders: Orders, activity: Activity, first: bool
    ) -> Events:
        """Of one step, as shares. The `first` also diagnoses those who are known at the start."""
        diagnoses = positives = 0.0
        if self.diagnoses:
            diagnoses, positives = self.diagnoses(params, state, orders, activity)
            diagnoses += first * state.known_infected
        return Events(
            activity.new_infections, diagnoses, activity.new_deaths, activity.tests, positives
        )

    def mean_field(
        self,
        params: P,
        policy: Policy,
        *,
        days: float | None = None,
        step_days: float = 1.0,
        vaccine_day: float | None = None,
        watching: Watching = Watching(),  # noqa: B008
    ) -> Trajectory:
        """Run a fresh copy of `policy` on an infinite population, with new orders at each step."""
        path, _ = self.with_timetable(params, policy, days, step_days, vaccine_day, watching)
        return path

    def with_timetable(
        self,
        params: P,
        policy: Policy,
        days: float | None,
        step_days: float,
        vaccine_day: float | None,
        watching: Watching,
    ) -> tuple[Trajectory, Timetable]:
        """The mean field, and when the measures that it follows were in force."""
        step_days = self.period_days or step_days
        steps = math.ceil((self.horizon_days(params) if days is None else days) / step_days - 1e-9)
        arrival = self.vaccine_day(params, None) if vaccine_day is None else vaccine_day
        measures = followed(taken_apart(policy)[1].measures, watching.layers)
        timetable = Timetable(measures, steps, step_days)
        run = MeanFieldRun(self, params, policy, timetable, step_days, arrival, watching)
        run.advance(steps)
        return run.path(), timetable

    def forecast(
        self, params: P, policy: Policy, path: Trajectory, costs: Costs, watching: Watching
    ) -> dict[str, float]:
        """The metrics of a policy's mean field, `path`. An endless loss follows its measures on."""
        metrics, steps = self.metrics(params, path, costs), len(path) - 1
        if not self.endless or path.dtype == PATH_DTYPE:
            return metrics
        step_days, end = float(path["day"][1]), float(path["day"][-1])
        measures = followed(taken_apart(policy)[1].measures, watching.layers)
        if all(each.end_day <= end for each in Timetable(measures, steps, step_days).measures):
            return metrics

        def follow(sequel: Sequel) -> Trajectory:
            given = [*(Orders(*o) for o in path[list(Orders._fields)][:-1].tolist()), *sequel.first]
            plan = Schedule([k * step_days for k in range(len(given) + 1)], [*given, sequel.then])
            timetable = Timetable(measures, steps, step_days)
            run = MeanFieldRun(self, params, plan, timetable, step_days, 0.0, watching)
            return run.through(steps, sequel)

        return metrics | self.endless_metrics(params, path, follow)

    def endless_metrics(
        self, params: P, path: Trajectory, follow: Callable[[Sequel], Trajectory]
    ) -> dict[str, float]:
        """Those that count later time, where it is `follow` and not the model that knows it."""
        assert self.endless
        orders, lifted, end = orders_after(path), self.lifted(params), float(path["day"][-1])
        horizon = -math.log(NEGLIGIBLE_WEIGHT) / self.endless.discount_per_day(params)
        days = min(horizon - end, LONGEST_AFTER_DAYS)
        endings = [(orders[-1], False)]
        if self.endless.may_be_lifted:
            endings.append((lifted, bool(detail(path, "kept_home")[-2])))
        scores = []
        for last, lifts in dict.fromkeys(endings):
            # Orders for ever must have stood for a year, or the model would wind them down.
            rest_of_year = math.ceil((YEAR_DAYS - end) / path["day"][1] - 1e-9) * (last != lifted)
            first = orders[:-1] + [last] * max(rest_of_year, 1)
            whole = follow(Sequel(first, last, days, endless=True, lifts_confinement=lifts))
            whole["infected"][-1] = 0  # The model's own forecast then adds no epidemic.
            scores.append(self.score(params, whole))
        best = min(scores, key=lambda score: score[self.loss])
        return {name: best[name] for name in self.endless.metrics}


def open_loop_plan(path: Trajectory) -> Schedule:
    """The orders along `path` as a schedule. The last of them stand after the path ends."""
    orders = path[list(Orders._fields)][:-1]
    changes = np.flatnonzero(np.append(True, orders[1:] != orders[:-1]))
    return Schedule(path["day"][changes].tolist(), [Orders(*o) for o in orders[changes].tolist()])
