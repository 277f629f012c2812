"""From Mesa's ways of seeding a model to a replicate."""

import copy
import inspect
import multiprocessing
import random
import warnings
from numbers import Integral
from typing import Any

import mesa
import numpy as np

from planner.settings import InputError

BATCH_GIVES_RNG = "rng" in inspect.signature(mesa.batch_run).parameters
"""Later versions of Mesa pass each model of a batch an `rng`, or a `seed` if it names one."""


def as_rng(seed: Any, rng: Any) -> Any:
    """Mesa's two names mean the same, and its later versions warn of `seed`."""
    if seed is not None and rng is not None:
        raise InputError("seed and rng mean the same; give only one of them")
    if isinstance(seed, float | str | bytes):
        return random.Random(seed).getrandbits(63)
    name, given = ("rng", rng) if seed is None else ("seed", seed)
    try:
        np.random.default_rng(given)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {repr(given)[:60]}; it must be a whole number from 0, a list of them, or "
            "NumPy's Generator, BitGenerator or SeedSequence"
        ) from None
    # Those versions hand a NumPy integer to `random.Random`, which refuses it.
    return int(given) if BATCH_GIVES_RNG and isinstance(given, Integral) else given


def drawn_replicate(rng: np.random.Generator) -> int:
    """From a copy, which leaves the model's own draws as they are in any Mesa model."""
    # Mesa moves a shared generator on by only 32 bits, which a draw of 64 can skip.
    return int.from_bytes(copy.deepcopy(rng).bytes(7))


def batch_iteration() -> int:
    """The iteration of the `batch_run` that is making this model, and otherwise 0.

    Mesa does not pass it on, so it is read from the caller. Fresh entropy for every unseeded model
    would also make iterations differ, but no such model or batch could then be repeated.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "_model_run_func":
        frame = frame.f_back
    if frame is None or frame.f_globals["__name__"] != "mesa.batchrunner":
        return 0
    _, iteration, given = frame.f_locals["run"]
    own = "seed" if "seed" in inspect.signature(frame.f_locals["model_cls"]).parameters else "rng"
    for name in ("replicate", "seed", "rng"):
        is_stream = isinstance(given.get(name), np.random.Generator | np.random.BitGenerator)
        # Each task of a worker gets a copy of a generator, which so never moves on.
        varies = given.get(name) is None or (is_stream and not multiprocessing.parent_process())
        if iteration and not varies and not (BATCH_GIVES_RNG and name == own):
            warnings.warn(
                f"the parameter {name!r} fixes the epidemic's random streams, so every iteration "
                f"of this batch repeats them; leave it out, or pass {name!r}: range(N) and one "
                "iteration",
                stacklevel=3,
            )
    return int(iteration)
