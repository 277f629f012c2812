"""The engine against a slow Mesa model that shares none of its code or its methods."""

import math

import mesa
import numpy as np
import pytest
from scipy.stats import ks_2samp

from abm import World
from planner import Schedule
from tests.abm.tools import assert_same_mean, runs

PEOPLE, FIRST_CASES, DAYS = 100, 4, 60
PARAMS = {
    "transmission_per_day": 0.4,
    "infectious_days": 7,
    "fatality": 0.1,
    "fatality_slope": 0.6,
    "effectiveness": 0.7,
    "initial_susceptible": 0.96,
    "initial_infected": 0.04,
}
LOCKED_FROM, LOCKED_UNTIL, DEPTH = 4, 25, 0.6


class Person(mesa.Agent):
    def __init__(self, model, state):
        super().__init__(model)
        self.state, self.rank = state, model.random.random()

    def rotate(self):
        if self.model.rotating:
            self.rank = self.random.random()

    def exposure(self):
        return 1 - PARAMS["effectiveness"] * (self.rank < self.model.depth)

    def meet_someone(self):
        other = self.random.choice(self.model.everyone)
        if other.state == "S" and self.random.random() < self.exposure() * other.exposure():
            other.state = "I"
            other.rotate()

    def recover_or_die(self, prevalence):
        fatality = PARAMS["fatality"] + PARAMS["fatality_slope"] * prevalence
        self.state = "D" if self.random.random() < fatality else "R"


class Village(mesa.Model):
    """Gillespie's method: one event at a time, in order."""

    def __init__(self, rng, rotating):
        super().__init__(rng=rng)
        self.rotating, self.depth, self.infected = rotating, 0.0, []
        self.everyone = [Person(self, "I" if k < FIRST_CASES else "S") for k in range(PEOPLE)]

    def having(self, state):
        return [person for person in self.everyone if person.state == state]

    def step(self):
        self.depth = DEPTH * (LOCKED_FROM <= len(self.infected) < LOCKED_UNTIL)
        self.agents.do("rotate")
        self.infected.append(len(self.having("I")))
        meets, ends, hour = PARAMS["transmission_per_day"], 1 / PARAMS["infectious_days"], 0.0
        while True:
            cases = self.having("I")
            hour += self.random.expovariate(len(cases) * (meets + ends)) if cases else math.inf
            if hour >= 1:
                return
            case = self.random.choice(cases)
            if self.random.random() < meets / (meets + ends):
                case.meet_someone()
            else:
                case.recover_or_die(self.infected[-1] / PEOPLE)


def plain_outcome(seed, rotating):
    village = Village(seed, rotating)
    for _ in range(DAYS):
        village.step()
    infected, final = village.infected, [len(village.having(state)) for state in "SD"]
    return *final, infected[LOCKED_UNTIL], max(infected), np.argmax(infected)


def engine_outcome(run):
    path = run.path()
    infected, final = np.rint(PEOPLE * path["infected"][:-1]), run.state()
    return final.susceptible, final.dead, infected[LOCKED_UNTIL], max(infected), np.argmax(infected)


@pytest.mark.parametrize("replicates", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("assignment", ["rotating", "persistent"])
def test_engine_agrees_in_distribution_under_a_lockdown(assignment, replicates):
    population = {"agents": PEOPLE, "assignment": assignment}
    world = World("lockdown", PARAMS, population=population, simulation={"days": DAYS})
    policy = Schedule([LOCKED_FROM, LOCKED_UNTIL], [DEPTH, 0.0])
    engine = [engine_outcome(run) for run in runs(world, policy, replicates)]
    plain = [plain_outcome(seed, assignment == "rotating") for seed in range(replicates)]
    for ours, theirs in zip(np.transpose(engine), np.transpose(plain), strict=True):
        assert_same_mean(ours, theirs)
        assert ks_2samp(ours, theirs, method="asymp").pvalue > 1e-4
