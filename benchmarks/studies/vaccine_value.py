"""The dollar value of a vaccine, against a solution that uses none of the planner's code.

That solution is a plain upwind scheme in continuous time, on a far finer grid of its own. It covers
a free vaccine and lasting immunity, under which one pass over the rows solves each phase.
"""

import math

import numba
import numpy as np
import pandas as pd

from benchmarks.studies.solvers import random_params
from experiments import Runner
from planner.models.vaccine import MODEL, Params
from planner.trajectory import Floats

SETS = 20
CELLS = 1600
WEEKS = (1, 4)
MOST_UNEXPLAINED = 0.001
"""Beyond the two stated errors. The planner's orders are daily, and those here are not."""
SMALL_BUSD = 10.0
"""An error is a share of the value, or of this if the value is smaller."""


@numba.njit
def _phase(
    z: Floats, flow: Floats, discount: float, dosing: float, numbers: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """The value and the best employment. `flow` is the payoff apart from consumption."""
    beta, kappa, zeta, floor = numbers
    rows, columns = flow.shape
    values, best = np.full((rows, columns), -np.inf), np.ones((rows, columns))
    for j in range(rows):
        s = j / (rows - 1)
        steady = math.sqrt(kappa / (beta * s)) if j else math.inf
        for side in (-1, 1) if steady < 1 else (-1, 0):
            low, high = (steady, 1.0) if side > 0 else (0.0, min(steady, 1.0))
            phi = high
            for step in range(columns * abs(side)):
                k = step if side < 0 else columns - 1 - step
                i = math.exp(z[k])
                labour = 1 - zeta * i
                below = values[j - 1, k] if j else 0.0
                beside, per_z = 0.0, 0.0
                if step:
                    beside, per_z = values[j, k + side], 1 / (z[k + side] - z[k])
                for _ in range(30):
                    fall = (beta * phi**2 * i + dosing) * j
                    drift = (beta * phi**2 * s - kappa) * per_z
                    surplus = max((phi * labour - floor) / (1 - floor), 1e-300)
                    value = math.log(surplus) + flow[j, k] + fall * below + drift * beside
                    value /= discount + fall + drift
                    if value > values[j, k]:
                        values[j, k], best[j, k] = value, phi
                    value = values[j, k]
                    harm = beta * (i * j * (value - below) + s * per_z * (value - beside))
                    last, phi = phi, high
                    if harm > 0:
                        root = (floor + math.sqrt(floor**2 + 2 * labour**2 / harm)) / (2 * labour)
                        phi = min(high, max(low, root))
                    if abs(phi - last) < 1e-5:
                        break
    return values, best


@numba.njit
def _read(table: Floats, z: Floats, s: float, log_infected: float) -> float:
    x = s * (len(table) - 1)
    j = min(int(x), len(table) - 2)
    k = min(max(int(np.searchsorted(z, log_infected)), 1), z.size - 1)
    y = max((log_infected - z[k - 1]) / (z[k] - z[k - 1]), 0.0)
    pair = table[j : j + 2, k - 1] * (1 - y) + table[j : j + 2, k] * y
    return float(pair[0] + (pair[1] - pair[0]) * (x - j))


def _on_grid(p: Params, cells: int) -> Floats:
    kappa, mortality = 7 / p.infectious_days, p.deaths_per_diagnosed_week * p.diagnosed_share
    beta = p.r0 * kappa
    kink = math.log(min(p.death_capacity_per_week / mortality, 0.5))
    even = np.linspace(0, 1, cells + 1)
    z = np.append(kink - 0.5 * np.sinh(even[::-1] * math.asinh(80)), kink * (1 - even[2::2]))
    deaths = mortality * np.exp(z)
    beyond = np.maximum(deaths - p.death_capacity_per_week, 0)
    weighted = p.weight_below_capacity * (deaths - beyond) + p.weight_above_capacity * beyond
    flow = np.tile(-p.death_cost * weighted, (cells + 1, 1))
    numbers = beta, kappa, p.diagnosed_share, p.subsistence_share
    rho, eta = p.discount_per_week, p.vaccine_arrival_per_week
    after, _ = _phase(z, flow, rho, p.vaccination_per_week, numbers)
    before, employment = _phase(z, flow + eta * after, rho + eta, 0.0, numbers)

    gain, utils, steps = after - before, [], 5000
    s, log_infected = p.initial_susceptible, math.log(p.initial_infected)
    for _ in range(max(WEEKS)):
        for _ in range(steps):
            growth = beta * _read(employment, z, s, log_infected) ** 2 * s
            s -= growth * math.exp(log_infected) / steps
            log_infected += (growth - kappa) / steps
        utils.append(_read(gain, z, s, log_infected))
    busd = (1 - p.subsistence_share) * p.output_per_week * p.population / 1e9
    return np.array([busd * utils[week - 1] for week in WEEKS])


def independent_values(p: Params, cells: int = CELLS) -> tuple[Floats, Floats]:
    """$ billions in each of `WEEKS`, extrapolated, and their change from grids half as fine."""
    fine, middle, coarse = (_on_grid(p, cells // divisor) for divisor in (1, 2, 4))
    return 2 * fine - middle, abs(2 * fine - 3 * middle + coarse)


def comparison(p: Params, cells: int = CELLS) -> pd.DataFrame:
    metrics = MODEL.solution(p).metrics
    independent, own_error = independent_values(p, cells)
    return pd.DataFrame(
        {
            "week": WEEKS,
            "value": [metrics[f"vaccine_value_week_{week}_busd"] for week in WEEKS],
            "stated_error": [metrics[f"vaccine_value_week_{week}_error_busd"] for week in WEEKS],
            "independent": independent,
            "independent_error": own_error,
        }
    )


def covered_params(seed: int) -> Params:
    drawn = random_params("vaccine", seed).model_dump()
    return Params.parse(drawn | {"waning_per_week": 0.0, "vaccination_cost": 0.0})


def report(runner: Runner) -> bool:
    table = pd.concat({seed: comparison(covered_params(seed)) for seed in range(SETS)})
    gap = (table["value"] - table["independent"]).abs()
    unexplained = gap - table["stated_error"] - table["independent_error"]
    scale = table["independent"].clip(lower=SMALL_BUSD)
    table["share"] = gap / scale
    print(table.droplevel(1).to_string())
    print(f"worst {table['share'].max():.2%}, median {table['share'].median():.3%}")
    print(f"{(unexplained <= 0).sum()} of {len(table)} within the two stated errors")
    return bool((unexplained / scale).max() <= MOST_UNEXPLAINED)
