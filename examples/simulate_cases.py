"""Make simulated_cases.csv: an outbreak on epiplan's own agents. None of it is real data.

Run it from the repository root: python examples/simulate_cases.py > examples/simulated_cases.csv
"""

import numpy as np
import pandas as pd

from epiplan import Schedule, Simulation, World

PEOPLE, FIRST_CASES, DAYS = 100_000, 20, 90
PARAMS = {"transmission_per_day": 0.3, "infectious_days": 10, "effectiveness": 0.7}
FIRST_DATE, LOCKDOWN_DAY, LOCKDOWN_LEVEL = "2020-03-01", 22, 0.7
REPORTING_SHARE, DELAY_DAYS = 0.5, 5


def simulate() -> pd.DataFrame:
    infected = FIRST_CASES / PEOPLE
    world = World(
        "lockdown",
        PARAMS | {"initial_infected": infected, "initial_susceptible": 1 - infected},
        population={"agents": PEOPLE},
        simulation={"days": DAYS, "step_days": 0.25, "seed": 1},
    )
    steps = Simulation(world, Schedule([LOCKDOWN_DAY], [LOCKDOWN_LEVEL])).run().counts()
    rng = np.random.default_rng(1)
    reported = rng.binomial(steps["new_infections"].astype(int), REPORTING_SHARE)
    infected_on = np.repeat(steps["day"] + world.step_days / 2, reported)
    reporting_delay_days = rng.gamma(4, DELAY_DAYS / 4, len(infected_on))
    reported_on = infected_on + reporting_delay_days
    return pd.DataFrame(
        {
            "date": pd.date_range(FIRST_DATE, periods=DAYS),
            "region": "Simulated town",
            "population": PEOPLE,
            "new_cases": np.histogram(reported_on, np.arange(DAYS + 1))[0],
        }
    )


if __name__ == "__main__":
    print("# SIMULATED by examples/simulate_cases.py. This is not real data.")
    print(simulate().to_csv(index=False, lineterminator="\n"), end="")
