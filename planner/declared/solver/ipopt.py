"""IPOPT, silent and on one thread, for a problem whose functions are written with NumPy."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Protocol

import casadi as ca
import numpy as np

from planner.trajectory import Floats

THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
}


class Pattern:
    """Where the entries of a sparse matrix are."""

    def __init__(self, shape: tuple[int, int], *blocks: tuple[Any, Any]) -> None:
        pairs = [np.broadcast_arrays(*block) for block in blocks]
        rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
        self._order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[self._order], np.arange(shape[1] + 1))
        self.sparsity = ca.Sparsity(*shape, starts.tolist(), rows[self._order].tolist())

    def entries(self, *blocks: Floats) -> Floats:
        return np.concatenate([block.ravel() for block in blocks])[self._order]


class Smooth(Protocol):
    jacobian_pattern: Pattern
    hessian_pattern: Pattern

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The objective and the constraints."""

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """The objective's gradient, and the entries of the constraints' Jacobian."""

    def curvature(self, x: Floats, weight: float, multipliers: Floats) -> Floats:
        """The entries of the upper triangle of the Lagrangian's Hessian."""


class _Function(ca.Callback):
    """CasADi would print an exception and go on, so it is kept in `errors`."""

    def __init__(
        self, call: Callable[..., Any], sizes: Sequence[int], outputs: Sequence[Any], errors: Any
    ) -> None:
        super().__init__()
        self._call, self._sizes, self._outputs, self._errors = call, sizes, outputs, errors
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        answers = [np.nan] * len(results)
        try:
            if not self._errors:
                with np.errstate(all="ignore"):
                    given = zip(arguments, self._sizes, strict=True)
                    answers = self._call(*(np.frombuffer(each) for each, size in given if size))
        except BaseException as error:
            self._errors.append(error)
        for result, answer in zip(results, answers, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = answer
        return 0


@cache
def _load() -> None:
    """CasADi's own BLAS reads its number of threads once, as it loads."""
    before = {name: os.environ.get(name) for name in THREADS}
    os.environ.update(dict.fromkeys(THREADS, "1"))
    try:
        ca.has_nlpsol("ipopt")
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def minimise(
    problem: Smooth, given: Mapping[str, Floats], options: Mapping[str, Any]
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The results and statistics of `casadi.nlpsol`, for its arguments and IPOPT's options."""
    _load()
    jacobian, hessian = problem.jacobian_pattern.sparsity, problem.hessian_pattern.sparsity
    rows, size = jacobian.shape
    one, errors = ca.Sparsity.dense(1), list[BaseException]()

    def function(call: Callable[..., Any], *outputs: Any, more: Sequence[int] = ()) -> _Function:
        return _Function(call, [size, 0, *more], outputs, errors)

    dense = ca.Sparsity.dense
    values = function(problem.values, one, dense(rows))
    derivatives = {
        "grad_f": function(
            lambda x: (problem.values(x)[0], problem.slopes(x)[0]), one, dense(size)
        ),
        "jac_g": function(
            lambda x: (problem.values(x)[1], problem.slopes(x)[1]), dense(rows), jacobian
        ),
        "hess_lag": function(
            lambda x, weight, each: [problem.curvature(x, weight[0], each)], hessian, more=[1, rows]
        ),
    }
    x = ca.MX.sym("x", size)
    objective, constraints = values(x, ca.MX(0, 1))
    settings = OPTIONS | derivatives | {f"ipopt.{key}": value for key, value in options.items()}
    solver = ca.nlpsol("planner", "ipopt", {"x": x, "f": objective, "g": constraints}, settings)
    results = solver(**given)
    if errors:
        raise errors[0]
    return {key: value.full().ravel() for key, value in results.items()}, solver.stats()
