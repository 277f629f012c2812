"""Fair timing of rivals in one process."""

import statistics
import time
from collections.abc import Callable, Mapping


def median_seconds(
    rivals: Mapping[str, Callable[[], object]], repeats: int = 15
) -> dict[str, float]:
    """Median CPU seconds of each. They take turns, so that a busy moment hurts all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(repeats):
        for name, run in rivals.items():
            began = time.process_time()
            run()
            seconds[name].append(time.process_time() - began)
    return {f"{name}_seconds": statistics.median(times) for name, times in seconds.items()}
