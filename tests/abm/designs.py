"""Small designs and comparisons that the tests of a case's timing share."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from abm import Network, Simulation, World
from tests.abm.tools import NO_POLICY, STANDARD_ERRORS, assert_mean

NOBODY_DIES_OR_IS_IMMUNE = {"fatality": 0, "fatality_slope": 0, "initial_susceptible": 0.99}
CASES = 4000


def exactly(days):
    """The daily weights of a fixed period."""
    return [0] * days + [1]


def slow_except(values, *quick):
    """Parameters of a test, of which only a few are for the quick suite."""
    return [v if v in quick else pytest.param(v, marks=pytest.mark.slow) for v in values]


def merged(*designs):
    """Tables of keys, where later keys replace earlier ones."""
    names = {name for design in designs for name in design}
    return {
        name: {key: value for design in designs for key, value in design.get(name, {}).items()}
        for name in names
    }


SCENE = {
    "params": NOBODY_DIES_OR_IS_IMMUNE | {"antibody_test": False},
    "population": {"transmission_per_contact_day": 0},
    "disease": {"infectious_days": exactly(60), "incubation_days": 2.25},
    "simulation": {"days": 30},
}
"""Nobody else is infected. First cases fall ill at 2.25 days, and are diagnosed at once."""


def scene(network, *changes, cases=(0,), policy=NO_POLICY, **tables):
    world = World("lockdown", network=network, **merged(SCENE, *changes, tables))
    return Simulation(world, policy, first_cases=cases, line_list=True)


def cohort(*changes, **tables):
    """Everybody is infected on day 0."""
    return scene(None, {"population": {"agents": CASES}}, *changes, cases=range(CASES), **tables)


def pairs(count=CASES, layer="work"):
    """Person k knows person count + k, and nobody else."""
    first = np.arange(count)
    return Network.from_edges(first, first + count, people=2 * count, layers=[layer] * count)


def star(leaves=CASES):
    return Network.from_edges(np.zeros(leaves, int), np.arange(leaves) + 1, people=leaves + 1)


def until(simulation, day):
    while simulation.day < day:
        simulation.step()
    return simulation


def away(simulation):
    """Whether each person is now in isolation or quarantine."""
    return simulation.people()["place"].isin(["isolation", "quarantine"]).to_numpy()


def with_infectors(cases):
    """Each infectee's row beside its infector's, whose columns end in `_of_infector`."""
    infectees = cases.dropna(subset="infector").astype({"infector": int})
    return infectees.join(cases.set_index("person").add_suffix("_of_infector"), on="infector")


def binomial_agrees(count, trials, chance):
    """As strict as four standard errors, and right for chances near 0 and 1 too."""
    rarest = stats.norm.sf(STANDARD_ERRORS)
    chance = min(max(chance, 0.0), 1.0)
    lowest, highest = stats.binom.ppf([rarest, 1 - rarest], trials, chance)
    assert lowest <= count <= highest, f"{count} of {trials}, against {trials * chance:.1f}"


def assert_follows(sample, law):
    """Kolmogorov's test, as strict as four standard errors, and the mean."""
    assert len(sample) > 500
    assert stats.kstest(sample, law.cdf).pvalue > 2 * stats.norm.sf(STANDARD_ERRORS)
    assert_mean(sample, law.mean())


def assert_clustered_mean(values, clusters, expected, slack=0.0):
    """For values that are independent only between clusters, such as one case's infectees."""
    values = np.asarray(values, float)
    cluster = np.unique(clusters, return_inverse=True)[1]
    mean = values.mean()
    error = math.sqrt((np.bincount(cluster, values - mean) ** 2).sum()) / values.size
    message = f"{mean:.5g} ± {error:.2g} against {expected:.5g}"
    print(message)
    assert abs(mean - expected) <= STANDARD_ERRORS * error + slack, message


def final_size(r, susceptible=0.99, infected=0.01):
    """The share ever infected in a mixed population, with the first cases."""
    return brentq(lambda z: infected - susceptible * math.expm1(-r * z) - z, infected / 2, 1)


def ever_infected(simulation):
    counts = simulation.counts()
    return (counts["infected"][0] + counts["new_infections"].sum()) / simulation.world.agents
