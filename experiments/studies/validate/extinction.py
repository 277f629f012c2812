"""How often a few first cases die out among the agents, beside branching theory."""

from scipy.stats import binomtest

from abm import Simulation
from abm.theory.branching import extinction_chance
from experiments.analysis.intervals import chance_pct
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.studies.validate.pair import Pair, initial_share, reseeded
from experiments.studies.validate.summary import Extinction

AGENTS = 20_000
FIRST_CASES = (1, 3)
INFECTION_LENGTHS = 4
"""By then most outbreaks that will fail have done so."""
MINOR_SHARE = 0.1
"""An outbreak that has reached this share of the susceptible has burnt out, not died out early."""


def _died_out(simulation: Simulation) -> dict[str, float]:
    path = simulation.path()
    minor = path["new_infections"].sum() <= MINOR_SHARE * path["susceptible"][0]
    return {"died_out": float(minor and path["infected"][-1] == 0)}


def study_extinction(pair: Pair, runs: int, runner: Runner | None) -> list[Extinction]:
    if pair.feedback:
        pair = pair.open_loop()  # Branching theory needs the orders by date.
    days = min(INFECTION_LENGTHS * pair.infection_days, float(pair.path["day"][-1]))
    pair = pair.under({"simulation.days": days, "population.agents": AGENTS})
    healthy = reseeded(pair.theory, 0.0).mean_field()
    usual_cases = initial_share(pair.agents.scenario) * AGENTS
    jobs = [
        Job(
            reseeded(pair.agents, cases / usual_cases),
            range(k * runs, (k + 1) * runs),
            _died_out,
            gains=False,
        )
        for k, cases in enumerate(FIRST_CASES)
    ]
    rows: list[Extinction] = []
    for job, outcome in zip(jobs, simulate(jobs, runner, "Extinction"), strict=True):
        start = job.arm.scenario.world().initial_numbers()
        unknown, known = start.unknown_cases, start.known_cases
        theory = extinction_chance(pair.epidemic, healthy, pair.discrete, unknown, known)
        died_out = outcome.metrics["died_out"]
        rows.append(
            {
                "first_cases": unknown + known,
                "already_isolated": known,
                "by_day": float(healthy["day"][-1]),
                "runs": runs,
                "theory_pct": 100 * theory,
                "simulated_pct": chance_pct(died_out),
                "p_value": float(binomtest(int(died_out.sum()), runs, theory).pvalue),
            }
        )
    return rows
