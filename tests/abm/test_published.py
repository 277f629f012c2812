"""Two published studies of tracing, and recorded networks. Run with -s to print the tables."""

import math

import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from calibration.networks import read_network
from tests.abm.kernels.test_tracing import NO_POLICY, overlaid

HARMLESS = {"fatality": 0, "fatality_slope": 0, "antibody_test": False}

# Kucharski et al., "Effectiveness of isolation, testing, contact tracing, and physical distancing
# on reducing transmission of SARS-CoV-2 in different settings", Lancet Infectious Diseases, 2020.
LATENT_DAYS, INFECTIOUS_DAYS, HOUSEMATES, UNCONTROLLED_R = 4, 5, 2, 2.59
SYMPTOMATIC = 0.79 * 0.7 + 0.21 * 0.3
DAYS_TO_ISOLATION = 0.25 * 1 + 0.25 * 2 + 0.2 * 3 + 0.3 * 4
# Their survey of contacts is replaced by the one daily number that gives their uncontrolled R.
MEETINGS_PER_DAY = (UNCONTROLLED_R / (0.5 + 0.5 * SYMPTOMATIC) - 0.2 * HOUSEMATES) / (0.06 * 5)
KUCHARSKI = {
    "params": HARMLESS | {"infectious_days": INFECTIOUS_DAYS},
    "population": {
        "agents": 300_000,
        "contacts": "town",
        "meetings_per_day": MEETINGS_PER_DAY,
        "transmission_per_contact_day": 1,
        "layer_weights": {"household": -math.log(1 - 0.2) / INFECTIOUS_DAYS, "community": 0.06},
    },
    "town": {
        "household_sizes": [0, 0, 1],
        "age_bands": [30],
        "age_shares": [1],
        "employed_share": 0,
    },
    "disease": {
        "latent_days": LATENT_DAYS,
        "presymptomatic_days": 1,
        "duration_shape": 1e6,
        "asymptomatic_share": 1 - SYMPTOMATIC,
        "asymptomatic_infectiousness": 0.5,
    },
    "testing": {"reporting_share": 0.9, "reporting_delay_days": DAYS_TO_ISOLATION - 1},
    "tracing": {"coverage_by_layer": {"household": 1}, "delay_days": 2, "compliance": 0.9},
    "simulation": {"days": 2 * (LATENT_DAYS + INFECTIOUS_DAYS), "step_days": 0.25},
}
MEASURES = {
    "no control": (0, {"tracing": None, "testing": {"reporting_share": 0}}),
    "isolation": (29, {"tracing": None}),
    "household quarantine": (37, {"tracing": {"coverage": 0}}),
    "all contacts": (64, {"tracing": {"coverage": 0.95}}),
}


def reproduction_numbers(world, replicate):
    """Their R, less the contacts' infectious days in quarantine, and two plain counts."""
    index_cases = range(0, world.agents, 1500)
    simulation = Simulation(world, NO_POLICY, replicate, first_cases=index_cases)
    # By now the index cases are well and their contacts notified, but no later case's are.
    while simulation.day < LATENT_DAYS + INFECTIOUS_DAYS + 1:
        simulation.step()
    people, notices = simulation.people(), simulation.counts()
    notified_day = notices["day"][notices["traced"].idxmax()]
    first = people[people["infected_by"].isin(index_cases)]
    days_left = first["infected_day"] + LATENT_DAYS + INFECTIOUS_DAYS - notified_day
    averted = (days_left / INFECTIOUS_DAYS).clip(0, 1)[first["place"] == "quarantine"].sum()
    second = simulation.run().people()["infected_by"].isin(first.index).sum()
    return {
        "theirs": (len(first) - averted) / len(index_cases),
        "index cases": len(first) / len(index_cases),
        "their contacts": second / len(first),
    }


@pytest.mark.slow
def test_reductions_in_r_match_kucharski():
    runs = {}
    for name, (_, changes) in MEASURES.items():
        world = World("lockdown", **overlaid(KUCHARSKI, changes))
        runs[name] = pd.DataFrame([reproduction_numbers(world, k) for k in range(40)])
    free, reductions = runs["no control"], []
    assert free["theirs"].mean() == pytest.approx(UNCONTROLLED_R, abs=4 * free["theirs"].sem())
    for name, (published_pct, _) in MEASURES.items():
        ratio = runs[name].mean() / free.mean()
        error = (runs[name] - ratio * free).sem() / free.mean()
        table = {"R": runs[name].mean(), "cut_pct": 100 * (1 - ratio), "error": 100 * error}
        print(f"\n{name}, published {published_pct}%\n{pd.DataFrame(table).round(2)}")
        reductions.append(table["cut_pct"])
        assert table["cut_pct"]["theirs"] == pytest.approx(published_pct, abs=10)
    assert (pd.DataFrame(reductions).diff()[["theirs", "their contacts"]][1:] > 0).all(axis=None)


# Firth et al., "Using a real-world network to model localized COVID-19 control strategies", Nature
# Medicine, 2020. Their infectiousness peaks at onset, with a fifth before it and the rest on
# average 1.6 days after. Four level days, starting 0.8 before onset, keep both facts.
RESIDENTS, INCUBATION_DAYS = 468, 6.49 * math.gamma(1 + 1 / 2.32)
FIRTH = {
    "params": HARMLESS
    | {
        "infectious_days": 4,
        "initial_infected": 1 / RESIDENTS,
        "initial_susceptible": 1 - 1 / RESIDENTS,
    },
    "population": {"transmission_per_contact_day": 0.8 / 4},
    "disease": {
        "latent_days": INCUBATION_DAYS - 0.8,
        "presymptomatic_days": 0.8,
        "duration_shape": 4.8,  # The spread of their Weibull incubation period.
        "asymptomatic_share": 0.4,
        "asymptomatic_infectiousness": 0.5,
        "imports_per_day": 0.001 * RESIDENTS,
    },
    "testing": {"reporting_delay_days": 1.4},
    "tracing": {"coverage": 0.9, "delay_days": 1.4},
    "simulation": {"days": 70, "step_days": 0.2},
}


@pytest.mark.slow
def test_strategies_on_haslemere_come_in_the_order_of_firth(public_data):
    file = public_data / "haslemere_firth2020_edges.csv"
    network = read_network(file, "days_in_contact", people=RESIDENTS)
    infected = []
    for depth in range(3):
        world = World("lockdown", network=network, **overlaid(FIRTH, {"tracing": {"depth": depth}}))
        paths = [Simulation(world, NO_POLICY, k).run().path() for k in range(100)]
        infected.append([100 * (1 - path["susceptible"][-1]) for path in paths])
        peak = np.median([100 * path["quarantined"].max() for path in paths])
        quartiles = np.percentile(infected[-1], [25, 50, 75]).round()
        print(f"\ndepth {depth}: quartiles of infected {quartiles}%, peak quarantine {peak:.0f}%")
    averted = -pd.DataFrame(infected).diff()[1:]
    assert (averted.mean(axis=1) > 4 * averted.sem(axis=1)).all()


@pytest.mark.parametrize(
    ("file", "people"), [("workplace_InVS_tij.dat.zip", 92), ("workplace_InVS15_tij.dat.gz", 217)]
)
@pytest.mark.slow
def test_tracing_lowers_infections_in_a_recorded_workplace(public_data, file, people):
    network = read_network(public_data / file)
    tables = {"disease": FIRTH["disease"] | {"imports_per_day": 0.1}, "simulation": {"days": 100}}
    params = {"infectious_days": 5, "transmission_per_day": 0.5}
    attack = {}
    for coverage in (0, 0.9):
        world = World("lockdown", params, network=network, tracing={"coverage": coverage}, **tables)
        runs = [Simulation(world, NO_POLICY, k).run() for k in range(100)]
        attack[coverage] = pd.Series([run.metrics()["attack_pct"] for run in runs])
    print(f"\n{file}: infected {attack[0].mean():.0f}%, with tracing {attack[0.9].mean():.0f}%")
    averted = attack[0] - attack[0.9]
    assert world.agents == people
    assert averted.mean() > 4 * averted.sem()
