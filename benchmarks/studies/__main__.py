"""Run the studies, print their figures, and fail if one misses its mark."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from benchmarks.studies import (
    coverage,
    estimation,
    reading,
    solvers,
    tuning,
    vaccine_value,
    validation,
    validation_intervals,
)
from experiments import Runner

STUDIES: dict[str, Callable[[Runner], bool]] = {
    "tune-budget": tuning.report_budget,
    "tune-towns": tuning.report_towns,
    "coverage": coverage.report,
    **{
        f"validate-{model}": partial(validation.report_verdicts, model)
        for model in validation.PARAMETERS
    },
    "validate-intervals": validation_intervals.report,
    **{f"solver-{model}": partial(solvers.report, model) for model in solvers.DESIGNS},
    "estimation": estimation.report,
    "reading": reading.report,
    "vaccine-value": vaccine_value.report,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=STUDIES, action="append", help="Repeatable.")
    parser.add_argument("--workers", type=int, help="Local processes; by default all cores.")
    options = parser.parse_args()
    missed = []
    with Runner(options.workers) as runner:
        for name in options.only or STUDIES:
            print(f"\n{name}")
            if not STUDIES[name](runner):
                missed.append(name)
    print(f"\nMissed: {', '.join(missed) or 'none'}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
