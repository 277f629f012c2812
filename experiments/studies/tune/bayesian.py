"""Bayesian optimisation of a noisy objective on the unit cube, under noisy constraints.

Gaussian processes with a noise term model the objective and each constraint. The next point has the
most expected improvement, times its chance of meeting the constraints.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from bayes_opt import TargetSpace
from bayes_opt.acquisition import ExpectedImprovement
from scipy.optimize import NonlinearConstraint
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import ThreadpoolController

from planner.trajectory import Floats

RANDOM_STARTS, POLISHED_STARTS = 2000, 1
FURTHER_DRAWS = (300, 100, 30, 10, 3)
"""If the best point cannot be used, the next is the best of this many random ones."""
ONE_THREAD = ThreadpoolController().wrap(limits=1)
"""More only slow such small matrices down, and could round them differently on another machine."""


def starting_points(dimensions: int) -> Iterator[Floats]:
    """A Halton sequence, of which any first few points fill the cube evenly."""
    sequence = qmc.Halton(dimensions, rng=0)
    while True:
        yield sequence.random()[0]


def _model_settings(dimensions: int, noise_share: float = 0.0) -> dict[str, Any]:
    """A few dozen points cannot tell a short length scale from noise, so both have a floor."""
    smooth = Matern(np.full(dimensions, 0.5), (0.2, 20.0), nu=2.5)
    least = min(max(noise_share, 1e-6), 0.9)
    noise = WhiteKernel(max(1.05 * least, 0.01), (least, 1.0))
    return {
        "kernel": ConstantKernel(1.0, (0.01, 100.0)) * smooth + noise,
        "normalize_y": True,
        "n_restarts_optimizer": 0,
    }


def suggestions(
    points: Floats, values: Floats, excesses: Floats, noise_share: float
) -> Iterator[Floats]:
    """Points to try next, the most promising first. They depend on the arguments alone.

    `noise_share` is the part of the variance of `values` that is known to be sampling error.
    A row of `excesses` has a number for each constraint, which is at most 0 where that is met.
    Until some point meets them all, the search is for one that does.
    """
    count, dimensions = points.shape
    if not (excesses <= 0).all(axis=1).any():
        values, excesses = excesses.max(axis=1), excesses[:, :0]
        noise_share = 0.0
    limits = np.zeros(excesses.shape[1])
    constraint = NonlinearConstraint(None, limits - np.inf, limits) if limits.size else None
    cube = {f"x{axis}": (0.0, 1.0) for axis in range(dimensions)}
    space = TargetSpace(None, cube, constraint)
    for model in space.constraint.model if space.constraint else ():
        model.set_params(**_model_settings(dimensions))
    # The polishing step has absolute tolerances, and the package maximises.
    targets = (values.mean() - values) / (values.std() or 1)
    for point, target, excess in zip(points, targets, excesses, strict=True):
        space.register(point, target, excess.squeeze() if limits.size else None)
    model = GaussianProcessRegressor(**_model_settings(dimensions, noise_share))
    acquisition, stream = ExpectedImprovement(xi=0.0), np.random.RandomState(count)

    @ONE_THREAD
    def suggest(draws: int, polished: int = 0, fit: bool = False) -> Floats:
        return np.asarray(acquisition.suggest(model, space, draws, polished, fit, stream), float)

    yield suggest(RANDOM_STARTS, POLISHED_STARTS, fit=True)
    yield from map(suggest, FURTHER_DRAWS)


@ONE_THREAD
def smoothed(points: Floats, values: Floats, noise_share: float) -> Floats:
    """The posterior mean at each point, in which its neighbours temper a lucky value."""
    model = GaussianProcessRegressor(**_model_settings(points.shape[1], noise_share))
    with warnings.catch_warnings():
        # A key with little effect, or an objective with little noise, reaches a bound.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return np.asarray(model.fit(points, values).predict(points))
