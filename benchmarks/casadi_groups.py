"""The general planner on three groups and on nine, against the same problem written for CasADi.

CasADi has daily orders, sparse multiple shooting in the logarithms of S and I, exact Hessians, a
loose tolerance and one start. Ours has several starts, a feedback policy and the check besides.
Both are charged for building the problem.
"""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.timing import median_seconds
from planner.models.groups import MODEL, Params

MOST_SECONDS = {3: 10, 9: 120}


def nine_groups() -> Params:
    """Made-up decades, who mostly meet their own age, with fatality rising threefold in each."""
    decades = np.arange(9)
    shares = np.array([12, 13, 14, 13, 12, 13, 12, 7, 4]) / 100
    working = np.array([0, 0.2, 1, 1, 1, 1, 0.5, 0.1, 0])
    contacts = {
        "home": 20 * shares + 2 * np.eye(9),
        "work": 50 * np.outer(working, working * shares),
        "other": 40 * shares * np.exp(-abs(decades[:, None] - decades) / 2),
    }
    return Params.parse(
        {
            "population_share": shares,
            "contacts": contacts,
            "transmission_per_day": 0.15,
            "fatality": 0.1 / 3.0 ** decades[::-1],
            "max_lockdown": 0.7,
            "wage": 0.1 + working,
            "working_years": np.clip(60 - 10 * decades, 0, 45),
        }
    )


def direct_loss(p: Params) -> float:
    """For an antibody test, and no latent stage, doses, caps or lockdown by setting."""
    system, shares = MODEL.system(p), np.array(p.population_share) / sum(p.population_share)
    groups, days, prices = shares.size, system.horizon_days, system.prices
    gamma, free, fatality = 1 / p.infectious_days, 1 - p.isolated_share, np.array(p.fatality)
    meetings = ca.DM(p.transmission_per_day * free * system.mixing.sum(axis=0))
    node, depth = ca.SX.sym("x", 2 * groups), ca.SX.sym("L", groups)

    def slope(x: Any) -> Any:
        s, i, present = ca.exp(x[:groups]), ca.exp(x[groups:-1]), 1 - p.effectiveness * depth
        hazard = present * (meetings @ (present * i))
        load = ca.dot(fatality * shares / (fatality @ shares), i)
        deaths = gamma * fatality * (1 + p.fatality_rise * load) * i
        idle = depth * (s + free * i) + p.isolated_share * i
        cost = ca.dot(shares, prices.idle_day * idle + (prices.earnings + prices.life) * deaths)
        return ca.vertcat(-hazard, hazard * s / i - gamma, 100 * cost)

    now = ca.vertcat(node, 0)
    k1 = slope(now)
    k2 = slope(now + k1 / 2)
    k3 = slope(now + k2 / 2)
    step = ca.Function("step", [node, depth], [now + (k1 + 2 * k2 + 2 * k3 + slope(now + k3)) / 6])

    deepest = np.tile(system.levers.deepest[:, None], days)
    guess = [np.log(np.repeat([p.initial_susceptible, p.initial_infected], groups))]
    for day in range(days):
        guess.append(step(guess[-1], deepest[:, day] / 2).full().ravel()[:-1])
    problem = ca.Opti()
    nodes, depths = problem.variable(2 * groups, days + 1), problem.variable(groups, days)
    reached = step.map(days)(nodes[:, :-1], depths)
    loss = reached[-1, :] @ np.exp(-prices.discount_per_day * (np.arange(days) + 0.5))
    problem.minimize(loss)
    problem.subject_to(nodes == ca.horzcat(guess[0], reached[:-1, :]))
    problem.subject_to(problem.bounded(0, ca.vec(depths), ca.vec(ca.DM(deepest))))
    problem.set_initial(nodes, np.transpose(guess))
    problem.set_initial(depths, deepest / 2)
    problem.solver(
        "ipopt",
        {"print_time": False, "detect_simple_bounds": True},
        {"print_level": 0, "sb": "yes", "tol": 1e-5},
    )
    return float(problem.solve().value(loss))


def compare(p: Params, repeats: int) -> dict[str, float]:
    """Median CPU seconds, once the mean field is compiled, and the losses reached."""
    MODEL.solution(p.replace(horizon_days=5))
    losses: dict[str, Any] = {}
    rivals = {
        "epiplan": lambda: losses.update(epiplan_loss_pct=MODEL.solution(p).metrics[MODEL.loss]),
        "casadi": lambda: losses.update(casadi_loss_pct=direct_loss(p)),
    }
    seconds = median_seconds(rivals, repeats)
    return {**losses, **seconds, "target_seconds": MOST_SECONDS[len(p.population_share)]}
