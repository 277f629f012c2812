"""The paper's analytical results. The default starting state is a vanishing seed.

While the reproduction number R is constant, so is S + I - ln(S) / R.
"""

import math

from scipy.special import lambertw

from planner.settings import InputError


def herd_threshold(r0: float) -> float:
    """The susceptible share below which infections fall without any lockdown."""
    return 1 / max(r0, 1.0)


def prevalence(r0: float, susceptible: float) -> float:
    """The infected share of an unchecked epidemic when it has come down to `susceptible`."""
    return 1 - susceptible + math.log(susceptible) / r0


def final_susceptible(r0: float, susceptible: float = 1.0, infected: float = 0.0) -> float:
    """Where the epidemic comes to rest."""
    argument = -r0 * susceptible * math.exp(-r0 * (susceptible + infected))
    # Rounding can carry the argument past the branch point, where W is -1.
    branch = lambertw(argument).real if argument > -1 / math.e else -1.0
    return float(susceptible * math.exp(-r0 * (susceptible + infected) - branch))


def peak_infected(r0: float, susceptible: float = 1.0, infected: float = 0.0) -> float:
    """The highest infected share from this state on."""
    if r0 * susceptible <= 1:
        return infected
    return infected + susceptible - (1 + math.log(r0 * susceptible)) / r0


def least_deaths(r0: float, fatality: float) -> float:
    """The dead share if the epidemic stops exactly at herd immunity."""
    return fatality * (1 - herd_threshold(r0))


def second_wave_effectiveness(r0: float) -> float:
    """Above this effectiveness, lifting a long immediate lockdown brings a second wave."""
    return 1 - math.log(r0) / (r0 - 1) if r0 > 1 else 0.0


def suppression_effectiveness(r0: float) -> float:
    """Above this effectiveness, an immediate lockdown stops all growth."""
    return 1 - herd_threshold(r0)


def ideal_start_susceptible(r0: float, effectiveness: float) -> float:
    """The susceptible share S* from which an endless lockdown comes to rest at herd immunity."""
    if r0 <= 1:
        raise InputError(f"r0 is {r0:g}; there is no epidemic to time unless it is above 1")
    if effectiveness <= (least := second_wave_effectiveness(r0)):
        raise InputError(
            f"effectiveness is {effectiveness:g}; a lockdown can stop the epidemic at herd "
            f"immunity only if it is above {least:.4g}"
        )
    return math.exp(((r0 - 1) * (1 - effectiveness) - math.log(r0)) / effectiveness)
