"""Value function iteration for the vaccine model.

With z = ln I, the values after a vaccine (F) and before it (V) solve

    rho F = max over phi and m of { U + F_S dS/dt + F_z dz/dt }
    (rho + eta) V = max over phi of { U + eta F + V_S dS/dt + V_z dz/dt }.

Upwind differences make each node a weighted average of one neighbour in S and one in z. A row of
equal S is solved by one pass up in z and one down. Waning lets S rise, so the rows are swept in
both directions until they settle. Where the disease is endemic, paths circle for ever and sweeps
converge only at the discount rate; there the policy is valued exactly, by a sparse linear solve.
The scheme is of first order; extrapolating from two grids removes the leading error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import zoom
from scipy.sparse.linalg import spsolve

from planner.compiled import as_numbers, equation, kernel
from planner.model import ValueGrid
from planner.models.vaccine.economy import (
    Numbers,
    Params,
    death_loss,
    infected_growth,
    new_infections,
    susceptible_change,
    utility,
    vaccine_candidates,
)
from planner.models.vaccine.grid import nodes
from planner.settings import InputError
from planner.trajectory import Floats

PHASES = ("before_vaccine", "after_vaccine")
TOLERANCE = 1e-6
"""Values have settled when none moves by more than this share of 1 + its size."""
FIRST_SWEEPS = 12
SWEEPS_PER_ROUND = 4
MOST_ROUNDS = 60


class Phase(NamedTuple):
    """One Bellman equation on one grid."""

    susceptible: Floats
    log_infected: Floats
    fixed_payoff: Floats
    """The part of the flow that no order changes: the cost of deaths, and eta F."""
    discount_per_week: float
    vaccination_per_week: float


class Tables(NamedTuple):
    """The value at each node, and its equation under the best orders."""

    values: Floats
    payoff: Floats
    along_s: Floats
    """The rate of moving to the next node in S, negative when downward."""
    along_z: Floats


@equation
def best_orders(
    p: Params,
    state: tuple[float, float],
    harm: float,
    benefit: float,
    limits: tuple[float, float, float],
) -> tuple[float, float]:
    """The phi and m that maximise utility - harm x phi^2 + benefit x m.

    `limits` holds the least phi, the greatest phi and the greatest m.
    """
    s, i = state
    low, high, rate = limits
    labour = 1 - p.diagnosed_share * i
    dosing_cost = vaccine_candidates(p, s, i) * p.vaccination_cost / p.output_per_week
    if dosing_cost > 0 and benefit <= 0:
        rate = 0.0
    elif dosing_cost > 0:
        # Between its limits, vaccination pins marginal utility at benefit / dosing_cost.
        work = high
        if harm > 0:
            work = min(high, max(low, labour * benefit / (2 * harm * dosing_cost)))
        rate = min(
            rate, max(0.0, (work * labour - p.subsistence_share) / dosing_cost - 1 / benefit)
        )
    needs = p.subsistence_share + dosing_cost * rate
    if 2 * harm * high * (high * labour - needs) <= labour:
        return high, rate
    root = (needs + math.sqrt(needs * needs + 2 * labour * labour / harm)) / (2 * labour)
    return min(high, max(low, root)), rate


@equation
def _improve(
    p: Params, phase: Phase, tables: Tables, node: tuple[int, int, float], side: int, rate: float
) -> None:
    """Raise a node's value to the best under which z falls (`side` -1) or rises (+1).

    `node` holds the row, the column and I. The search starts from vaccination at `rate`.
    """
    j, k, i = node
    values, z, s = tables.values, phase.log_infected, phase.susceptible[j]
    top = phase.susceptible.size - 1
    steady = 1 / math.sqrt(p.r0 * s)  # The employment at which infections neither rise nor fall.
    if side > 0 and steady >= 1:
        return
    low, high = (steady, 1.0) if side > 0 else (0.0, min(steady, 1.0))
    beside, per_z = 0.0, 0.0
    if 0 <= k + side < z.size:
        beside, per_z = values[j, k + side], 1 / (z[k + side] - z[k])

    employment = high
    dosing_cost = vaccine_candidates(p, s, i) * p.vaccination_cost / p.output_per_week
    for _ in range(12):
        along_s = susceptible_change(p, s, i, employment, rate) * top
        along_z = infected_growth(p, s, employment) * per_z
        ahead = values[j + 1 if along_s > 0 or j == 0 else j - 1, k]
        consumption = employment * (1 - p.diagnosed_share * i) - dosing_cost * rate
        payoff = utility(p, consumption) + phase.fixed_payoff[j, k]
        value = (payoff + abs(along_s) * ahead + along_z * beside) / (
            phase.discount_per_week + abs(along_s) + along_z
        )
        if value > values[j, k]:
            values[j, k], tables.payoff[j, k] = value, payoff
            tables.along_s[j, k], tables.along_z[j, k] = along_s, side * along_z

        # No policy does worse than the best so far, so slopes from that value converge sooner.
        value = values[j, k]
        by_s = (ahead - value) * (top if along_s > 0 else -top)
        harm = new_infections(p, s, 1.0, 1.0) * (i * by_s - (beside - value) * per_z)
        last_employment, last_rate = employment, rate
        limits = low, high, phase.vaccination_per_week
        employment, rate = best_orders(p, (s, i), harm, -s * by_s, limits)
        if abs(employment - last_employment) + abs(rate - last_rate) < 1e-5:
            break


@kernel
def _sweep(p: Params, phase: Phase, tables: Tables, upward: bool, afresh: bool) -> float:
    """Solve each row, given the rows next to it. Returns the largest relative change.

    Unless `afresh`, the values must be attainable, and a node keeps its orders until bettered.
    """
    rows, columns = tables.values.shape
    infected = np.exp(phase.log_infected)
    # Vaccinating or not can turn S either way, and each way has its own local optimum.
    rates = [phase.vaccination_per_week]
    if p.vaccination_cost * phase.vaccination_per_week > 0:
        rates.append(0.0)
    before = np.empty(columns)
    change = 0.0
    for step in range(rows):
        j = step if upward else rows - 1 - step
        row = tables.values[j]
        for k in range(columns):
            before[k] = row[k]
            if afresh:
                row[k] = -np.inf
            for rate in rates:
                _improve(p, phase, tables, (j, k, infected[k]), -1, rate)
        for k in range(columns - 1, -1, -1):
            for rate in rates:
                _improve(p, phase, tables, (j, k, infected[k]), 1, rate)
            change = max(change, abs(row[k] - before[k]) / (1 + abs(row[k])))
    return change


def _policy_values(phase: Phase, tables: Tables) -> Floats:
    """The exact value of keeping to the orders in `tables`."""
    along_s, along_z = tables.along_s.ravel(), tables.along_z.ravel()
    columns = phase.log_infected.size
    matrix = sparse.diags_array(
        [
            phase.discount_per_week + abs(along_s) + abs(along_z),
            -along_z.clip(min=0)[:-1],
            along_z.clip(max=0)[1:],
            -along_s.clip(min=0)[:-columns],
            along_s.clip(max=0)[columns:],
        ],
        offsets=[0, 1, -1, columns, -columns],
        format="csc",
    )
    values: Floats = spsolve(matrix, tables.payoff.ravel())
    return values.reshape(tables.values.shape)


def _solve_phase(p: Params, phase: Phase, guess: Floats) -> Tables:
    tables = Tables(guess.copy(), *np.zeros((3, *guess.shape)))
    for sweep in range(FIRST_SWEEPS):
        if _sweep(p, phase, tables, sweep % 2 == 0, True) < TOLERANCE:
            return tables
    before = guess
    for _ in range(MOST_ROUNDS):
        tables.values[:] = exact = _policy_values(phase, tables)
        for sweep in range(SWEEPS_PER_ROUND):
            if _sweep(p, phase, tables, sweep % 2 == 0, False) < TOLERANCE:
                return tables
        if np.allclose(exact, before, rtol=100 * TOLERANCE, atol=100 * TOLERANCE):
            return tables
        before = exact
    raise InputError(
        "the vaccine model's values did not settle; try a higher discount_per_week "
        f"than {p.discount_per_week:g}"
    )


def _solve_phases(
    p: Params, susceptible: Floats, log_infected: Floats, guesses: list[Floats]
) -> tuple[Tables, Tables]:
    """The solution before a vaccine and after it, on the given grid."""
    numbers, arrival = as_numbers(Numbers, p), p.vaccine_arrival_per_week
    deaths = np.tile([-death_loss(p, i) for i in np.exp(log_infected)], (susceptible.size, 1))
    grid = susceptible, log_infected
    guess_before, guess_after = guesses
    phase = Phase(*grid, deaths, p.discount_per_week, p.vaccination_per_week)
    after = _solve_phase(numbers, phase, guess_after)
    phase = Phase(*grid, deaths + arrival * after.values, p.discount_per_week + arrival, 0.0)
    return _solve_phase(numbers, phase, guess_before), after


def value_functions(p: Params) -> dict[str, ValueGrid]:
    """V and F in utils, if orders could change at every instant."""
    fine_nodes = nodes(p)
    susceptible, log_infected = (axis[::2].copy() for axis in fine_nodes)
    zeros = np.zeros((susceptible.size, log_infected.size))
    coarse_phases = _solve_phases(p, susceptible, log_infected, [zeros, zeros])
    scale = [(2 * size - 1) / size for size in zeros.shape]
    guesses = [zoom(phase.values, scale, order=1, mode="nearest") for phase in coarse_phases]
    fine_phases = _solve_phases(p, *fine_nodes, guesses)
    values = {}
    for name, fine, coarse in zip(PHASES, fine_phases, coarse_phases, strict=True):
        extrapolated = np.minimum(2 * fine.values[::2, ::2] - coarse.values, 0.0)  # As U <= 0.
        values[name] = ValueGrid(susceptible, np.exp(log_infected), extrapolated)
    return values
