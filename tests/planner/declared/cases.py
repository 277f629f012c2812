"""The reference cases of `groups`, and its equations written out apart from the declaration."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from planner.models.groups import Params
from planner.registry import shared_solution

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "groups.json").read_text())
CASES = {case["name"]: case for case in REFERENCE["cases"]}
LOSS = "total_loss_pct"
STAGES = {
    "exposed": {"days": 3, "then": "ill"},
    "ill": {"days": 6, "infectiousness": 1, "then": {"ward": 0.04, "recovered": 0.96}},
    "ward": {"days": 10, "hospital": True, "then": {"dead": 0.1, "recovered": 0.9}},
}
CONTACTS = {
    "home": [[2.0, 0.7, 0.2], [0.9, 1.5, 0.4], [0.3, 0.6, 1.0]],
    "work": [[6.0, 2.0, 0.1], [3.0, 2.5, 0.1], [0.5, 0.2, 0.0]],
    "other": [[3.0, 1.0, 0.5], [1.0, 2.0, 0.5], [2.0, 1.0, 2.0]],
}


def params_of(name, **changes):
    return Params.parse(CASES[name]["params"] | changes)


def solved(name, **changes):
    return shared_solution("groups", params_of(name, **changes))


def tolerance(metric):
    return float(REFERENCE["tolerance"][metric].removesuffix("%")) / 100


def mixing(p):
    """[setting, group, other]."""
    n = np.array(p.population_share) / sum(p.population_share)
    given = np.array(list(p.contacts.values())) if p.contacts else np.tile(n, (1, n.size, 1))
    both = np.array([(n[:, None] * c + (n[:, None] * c).T) / (2 * n[:, None]) for c in given])
    return both / np.linalg.eigvals(both.sum(axis=0)).real.max()


def integrated(p, days, lockdowns, doses):
    """The metrics, by adaptive steps. Between `days` a lockdown [setting, group] and doses hold."""
    n, m = np.array(p.population_share) / sum(p.population_share), mixing(p)
    settings = list(p.contacts or ["all"])
    theta = p.effectiveness
    theta = np.array([theta[k] if isinstance(theta, dict) else theta for k in settings])
    q, r, gamma = p.isolated_share, p.interest_per_year, 1 / p.infectious_days
    phi, years = np.array(p.fatality), np.array(p.working_years)
    need = np.array(p.fatality if p.hospital_weight is None else p.hospital_weight) * np.ones_like(
        n
    )
    wage = np.array(p.wage) / (n * p.wage).sum()
    earnings = wage * ((1 - np.exp(-r * years)) / r if r else years)

    def slope(t, y, lockdown, given):
        z, e, i, x = y[:-3].reshape(4, -1)
        s, present = z * (1 - p.vaccine_efficacy * x), 1 - theta[:, None] * lockdown
        met = np.einsum("kg,kgh,kh->g", present, m, present * i / n)
        hazard = p.transmission_per_day * (1 - q) * met
        onsets = e / p.latent_days if p.latent_days else hazard * s
        deaths = gamma * phi * (1 + p.fatality_rise * (need @ i) / (need @ n)) * i
        depth = lockdown[0]
        if p.output_by_setting:
            depth = np.array([p.output_by_setting.get(k, 0) for k in settings]) @ lockdown
        home = depth * (s + e + (1 - q) * i + (not p.antibody_test) * (n - s - e - i)) + q * i
        economic = (p.output_lost_at_home * wage * home / 365 + earnings * deaths).sum()
        costs = np.array([economic, economic + (np.array(p.value_of_life) * deaths).sum()])
        discounted = np.exp(-(r + p.cure_per_year) * t / 365) * costs
        motion = [-hazard * z, hazard * s - onsets, onsets - gamma * i, given / n]
        return np.concatenate([*motion, discounted, [deaths.sum()]])

    latent, cases = p.latent_days / (p.latent_days + p.infectious_days), n * p.initial_infected
    stocks = [n * p.initial_susceptible, latent * cases, (1 - latent) * cases, 0 * n]
    y, peak = np.concatenate([*stocks, np.zeros(3)]), 0.0
    for span, *orders in zip(pairwise(days), lockdowns, doses, strict=True):
        times = np.linspace(*span, 8 * round(span[1] - span[0]) + 1)
        path = solve_ivp(slope, span, y, t_eval=times, args=orders, rtol=1e-9, atol=1e-13).y
        y, peak = path[:, -1], max(peak, (need @ path[2 * n.size : 3 * n.size]).max() / (need @ n))
    names = ("economic_loss_pct", LOSS, "deaths_pct", "peak_load_pct")
    return dict(zip(names, 100 * np.append(y[-3:], peak), strict=True))
