"""What the statistical tests share. No test depends on a particular random draw."""

import numpy as np
import pandas as pd

from abm import Simulation
from planner import Constant

NO_POLICY = Constant(0.0)
STANDARD_ERRORS = 4
"""A correct engine fails one comparison in 15,000, or somewhat more with few runs."""
STATES = ["susceptible", "infected", "recovered", "dead"]


def runs(world, policy=NO_POLICY, replicates=20, **options):
    return (Simulation(world, policy, k, **options).run() for k in range(replicates))


def scores(world, policy=NO_POLICY, replicates=20):
    return pd.DataFrame(run.metrics() for run in runs(world, policy, replicates))


def standard_error(sample):
    return np.std(sample, ddof=1) / np.sqrt(len(sample))


def assert_mean(sample, expected, slack=0.0):
    """`slack` is for a known difference, such as the rounding of a published figure."""
    mean, error = np.mean(sample), standard_error(sample)
    message = f"{mean:.5g} ± {error:.2g} against {expected:.5g}"
    print(message)
    assert abs(mean - expected) <= STANDARD_ERRORS * error + slack, message


def assert_same_mean(one, other):
    gap = np.mean(one) - np.mean(other)
    error = np.hypot(standard_error(one), standard_error(other))
    message = f"{np.mean(one):.5g} against {np.mean(other):.5g}, ± {error:.2g}"
    print(message)
    assert abs(gap) <= STANDARD_ERRORS * error, message


def assert_share(count, trials, chance):
    error = np.sqrt(chance * (1 - chance) / trials)
    assert abs(count / trials - chance) <= STANDARD_ERRORS * error, (count / trials, chance)
