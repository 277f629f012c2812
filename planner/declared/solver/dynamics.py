"""The shared equations as symbols, on the fewest states that the loss and the caps depend on."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from planner.declared.controls import Controls, Plan
from planner.declared.equations import change, hospital_load, integrate, substeps
from planner.declared.system import System
from planner.strata.groups import DEAD, FIRST_STAGE, SUSCEPTIBLE, VACCINATED
from planner.trajectory import Floats

LOAD, DEATHS, LOSS = "peak_load_pct", "deaths_pct", "total_loss_pct"
LEAK, FLOOR = 1e-11, 1e-100
"""This share of all cases, and this amount, are added before a logarithm, since a stage may be
empty for a while."""
PROBES = 60


def _probe(system: System) -> Floats:
    """[time, layer, group, column]: a short path on which whatever can move does."""
    law, path = system.law, [system.start.layers]
    days, lockdown = 0.25 / system.fastest_per_day, np.zeros(law.meetings.shape[1::-1])
    doses = law.shares / (2 * PROBES * days)
    for step in range(PROBES):
        varied = law._replace(meetings=law.meetings * (1 + step % 3) / 3)
        path.append(integrate(varied, path[-1], lockdown, doses, days, 1)[0])
    return np.array(path)


def _stocks(system: System) -> tuple[Any, dict[tuple[int, ...], Any]]:
    """The layers in symbols, and the place of each symbol. All are shares of their own group.

    A stock that stays empty is 0, and stages that stay in proportion share a symbol.
    """
    law, path = system.law, _probe(system)
    layers, symbols = np.zeros(path.shape[1:], object), {}
    for place in np.ndindex(layers.shape):
        layer, group, column = place
        own = path[:, layer, group, column]
        if not own.any():
            continue
        for earlier in range(FIRST_STAGE, column):
            other = path[:, layer, group, earlier]
            ratio = own.sum() / (other.sum() or 1.0)
            if np.allclose(own, ratio * other, rtol=1e-11, atol=0):
                layers[place] = ratio * layers[layer, group, earlier]
                break
        else:
            symbols[place] = ca.SX.sym("stock")
            layers[place] = float(law.shares[group]) * symbols[place]
    for group in range(law.shares.size):
        if (1, group, SUSCEPTIBLE) in symbols and not law.waning_per_day:
            unprotected = 1 - law.efficacy * symbols[0, group, VACCINATED]
            layers[0, group, SUSCEPTIBLE] = unprotected * layers[1, group, SUSCEPTIBLE]
    return layers, symbols


def _daily_loss(system: System, stocks: Any, rates: Any, lockdown: Any, doses: Any) -> Any:
    """What `scoring.score` sums, before discounting."""
    prices, output = system.prices, system.levers.output_by_setting
    cases = stocks[:, FIRST_STAGE:]
    away = cases @ system.withdrawn.astype(float)
    liable = system.law.shares - away
    if system.declaration.antibody_test:
        liable = stocks[:, SUSCEPTIBLE] + cases @ (~system.withdrawn).astype(float)
    depth = lockdown[:, 0] if output is None else lockdown @ output
    terms = (
        (depth * liable + away) * prices.idle_day
        + rates[:, DEAD] * (prices.earnings + prices.life)
        + cases @ prices.stage_day
        + doses * prices.dose
    )
    return 100 * sum(terms)


class Dynamics:
    """A point is the states and then the controls. Its rates are the states' and then the loss's.

    The states are stocks and, under a cap on deaths, last of all the deaths so far.
    """

    def __init__(self, system: System) -> None:
        self.system, self.controls = system, Controls.of(system)
        law, controls = system.law, self.controls
        layers, symbols = _stocks(system)
        levels = np.empty(controls.size, object)
        for index in range(controls.size):
            levels[index] = ca.SX.sym("level")
        lockdown, doses = controls.lockdown(levels), controls.doses(levels)
        rates = np.zeros_like(layers)
        change(law, layers, lockdown, doses, np.zeros(law.shares.size, object), rates)
        loss = ca.SX(_daily_loss(system, layers[0], rates[0], lockdown, doses))
        load, deaths = ca.SX(hospital_load(law, layers[0])), ca.SX(sum(rates[0, :, DEAD]))
        capped = {LOAD: load, DEATHS: deaths}
        self.caps = {name: cap for name, cap in system.caps.items() if not capped[name].is_zero()}
        self.caps_load, self.caps_deaths = LOAD in self.caps, DEATHS in self.caps
        self.first_load_pct = 100 * float(hospital_load(law, system.start.stocks))

        # Those dosed limit the doses. The susceptible ensure that there is a state.
        wanted = [loss, load * self.caps_load, deaths * self.caps_deaths]
        wanted += [s for p, s in symbols.items() if p[2] == VACCINATED and controls.supply]
        wanted.append(ca.SX(sum(layers[0, :, SUSCEPTIBLE])))
        places: list[tuple[int, ...]] = []
        while True:
            needs = ca.vertcat(*wanted, *(rates[place] for place in places))
            found = [p for p, s in symbols.items() if p in places or ca.depends_on(needs, s)]
            if found == places:
                break
            places = found
        self.read_from = np.array(
            [[ca.depends_on(ca.SX(x), symbols[p]) for x in layers[p[0]].flat] for p in places]
        ).reshape(len(places), *layers.shape[1:])
        """[state, group, column]: the stocks of its layer that each state stands for."""
        self.places = tuple(np.array(places, int).reshape(-1, 3).T)
        states = [symbols[place] for place in places]
        motion = [rates[place] / float(law.shares[place[1]]) for place in places]
        if self.caps_deaths:
            states.append(ca.SX.sym("deaths"))
            motion.append(deaths)
        self.states = len(states)
        self._describe_states()
        self.load = np.array(ca.evalf(ca.gradient(load, ca.vertcat(ca.SX(0, 1), *states)))).ravel()
        self._differentiate(ca.vertcat(*states, *levels), ca.cse(ca.vertcat(*motion, loss)))

    def _describe_states(self) -> None:
        layer, _, column = self.places
        deaths = np.ones(int(self.caps_deaths), bool)
        # Doses can take the last susceptible person, and there may be no recovered at first.
        dosed = (layer == 0) & (len(self.system.start.layers) > 1)
        logged = (column >= FIRST_STAGE) | (column == SUSCEPTIBLE) & ~dosed
        self.logged = np.append(logged, deaths)
        self.cases = np.append(column >= FIRST_STAGE, ~deaths)
        self.dosed = np.append(column == VACCINATED, ~deaths)
        self.leaking = np.eye(self.states) + LEAK * np.outer(self.cases, self.cases)

    def _differentiate(self, point: Any, rates: Any) -> None:
        weights = ca.SX.sym("weights", rates.numel())
        jacobian = ca.jacobian(rates, point).T
        hessian, gradient = ca.hessian(ca.dot(weights, rates), point)

        def function(inputs: list[Any], outputs: list[Any]) -> Any:
            return ca.Function("f", inputs, [ca.densify(x) for x in outputs], {"cse": True})

        self.rates = function([point], [rates])
        self.jacobian = function([point], [jacobian])
        self.gradient = function([point, weights], [gradient])
        self.hessian = function([point, weights], [hessian, jacobian])

    def nodes(self, states: Floats) -> Floats:
        """States as the optimiser holds them."""
        return np.log(np.maximum(states, 0.0) + FLOOR, out=states.copy(), where=self.logged)

    def stocks(self, plan: Plan) -> tuple[Plan, Floats]:
        """The plan less any doses for which nobody is left, and the layers on its days."""
        system, controls = self.system, self.controls
        law, path, levels = system.law, [system.start.layers], plan.levels.copy()
        for level, days in zip(levels, np.diff(plan.days).astype(float), strict=True):
            if controls.supply:
                left = np.maximum(law.shares - path[-1][0, :, VACCINATED], 0.0)
                shares = level[controls.lockdowns :]
                np.minimum(shares, left / (days * controls.supply), out=shares)
            orders = controls.lockdown(level), controls.doses(level)
            steps = substeps(system.fastest_per_day, days)
            path.append(integrate(law, path[-1], *orders, days, steps)[0])
        return Plan(plan.days, levels), np.array(path)

    def rollout(self, plan: Plan) -> tuple[Plan, Floats]:
        """That plan, and its nodes."""
        plan, stocks = self.stocks(plan)
        layer, group, column = self.places
        states = stocks[:, layer, group, column] / self.system.law.shares[group]
        if self.caps_deaths:
            states = np.column_stack([states, stocks[:, 0, :, DEAD].sum(axis=1)])
        states[1:] = states[1:] @ self.leaking
        return plan, self.nodes(states)


def for_many(function: Any, count: int) -> Callable[..., list[Floats]]:
    """`function` of arrays with a row for each of `count` points. Each call reuses the results."""
    buffer, run = function.map(count).buffer()
    shapes = [function.size_out(index)[::-1] for index in range(function.n_out())]
    results = [np.empty((count, *shape)) for shape in shapes]
    for index, result in enumerate(results):
        buffer.set_res(index, result.reshape(-1).data)

    def call(*arguments: Floats) -> list[Floats]:
        flat = [np.ascontiguousarray(argument).reshape(-1) for argument in arguments]
        for index, argument in enumerate(flat):
            buffer.set_arg(index, argument.data)
        run()
        return results

    return call
