"""A scenario from positivity, prevalence and the share tested."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import calibration
from calibration import ReadOptions, SignalSettings
from calibration.tables.options import Source, source_name
from experiments.analysis.formatting import number
from experiments.result import Result, make_result
from experiments.scenario.loading import load_scenario


def calibrate_signals(
    file: Source | None = None,
    *,
    options: ReadOptions | None = None,
    settings: SignalSettings | None = None,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Find the testing model's two signal probabilities, and write a scenario.

    Parameters
    ----------
    file : str, Path or pandas.DataFrame, optional
        A table of cases and tests by date, for any figure that `settings` lacks.
    options : ReadOptions, optional
        How to read the data, such as which region to take.
    settings : SignalSettings, optional
        Positivity, prevalence and the share tested.
    values : dict, optional
        Dotted keys to change in the scenario that is written.

    Returns
    -------
    Result
        The summary has `signal_if_infected` and `signal_if_susceptible`. `texts["scenario.toml"]`
        is the testing model with those signals.

    Examples
    --------
    >>> settings = epiplan.SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012)
    >>> round(epiplan.calibrate_signals(settings=settings).summary["signal_if_infected"], 2)
    0.38
    """
    options = options or ReadOptions()
    signals = calibration.estimate_signals(settings or SignalSettings(), file, options)
    place = options.region or ("the figures given" if file is None else source_name(file))
    summary = asdict(signals) | {"place": place}
    del summary["notes"]
    params = {name: summary[name] for name in ("signal_if_infected", "signal_if_susceptible")}
    title = f"Testing with signals calibrated to {place}"
    scenario = load_scenario({"title": title, "model": "testing", "params": params}, values)
    findings = [
        f"In a week, an infected person gives the signal with chance "
        f"{number(signals.signal_if_infected, 3)}, and anyone else with chance "
        f"{number(signals.signal_if_susceptible, 3)}.",
        f"The infected give it {number(signals.likelihood_ratio, 3)} times as often.",
    ]
    return make_result("signals", scenario, findings, summary, {}, notes=signals.notes)
