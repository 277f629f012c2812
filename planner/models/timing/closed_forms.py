"""The paper's analytical results. The default starting state is a vanishing seed.

While the reproduction number R is constant, so is S + I - ln(S) / R.
"""

import math

from scipy.special import lambertw

from planner.settings import InputError


def herd_threshold(r0: float) -> float:
    """The herd immunity threshold.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.

    Returns
    -------
    float
        The susceptible share below which infections fall without any lockdown.

    Examples
    --------
    >>> from planner.timing.closed_forms import herd_threshold
    >>> herd_threshold(2.5)
    0.4
    """
    return 1 / max(r0, 1.0)


def prevalence(r0: float, susceptible: float) -> float:
    """The phase curve of an unmitigated epidemic.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    susceptible : float
        The susceptible share that the epidemic has come down to.

    Returns
    -------
    float
        The infected share at that moment.

    Examples
    --------
    >>> from planner.timing.closed_forms import prevalence
    >>> round(prevalence(2.5, susceptible=0.4), 2)
    0.23
    """
    return 1 - susceptible + math.log(susceptible) / r0


def final_susceptible(r0: float, susceptible: float = 1.0, infected: float = 0.0) -> float:
    """Where the epidemic comes to rest.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    susceptible : float, default 1
        The susceptible share now.
    infected : float, default 0
        The infected share now.

    Returns
    -------
    float
        The share that is never infected: 1 less the final size.

    Examples
    --------
    >>> from planner.timing.closed_forms import final_susceptible
    >>> round(final_susceptible(2.5), 2)
    0.11
    """
    argument = -r0 * susceptible * math.exp(-r0 * (susceptible + infected))
    # Rounding can carry the argument past the branch point, where W is -1.
    branch = lambertw(argument).real if argument > -1 / math.e else -1.0
    return float(susceptible * math.exp(-r0 * (susceptible + infected) - branch))


def peak_infected(r0: float, susceptible: float = 1.0, infected: float = 0.0) -> float:
    """The peak of an unmitigated epidemic.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    susceptible : float, default 1
        The susceptible share now.
    infected : float, default 0
        The infected share now.

    Returns
    -------
    float
        The highest infected share from this state on.

    Examples
    --------
    >>> from planner.timing.closed_forms import peak_infected
    >>> round(peak_infected(2.5), 2)
    0.23
    """
    if r0 * susceptible <= 1:
        return infected
    return infected + susceptible - (1 + math.log(r0 * susceptible)) / r0


def least_deaths(r0: float, fatality: float) -> float:
    """The deaths of an epidemic without overshoot.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.
    fatality : float
        The share of infections that end in death.

    Returns
    -------
    float
        The dead share if the epidemic stops exactly at herd immunity.

    Examples
    --------
    >>> from planner.timing.closed_forms import least_deaths
    >>> round(least_deaths(2.5, fatality=0.01), 4)
    0.006
    """
    return fatality * (1 - herd_threshold(r0))


def second_wave_effectiveness(r0: float) -> float:
    """How effective a lockdown can be without leaving a second wave.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.

    Returns
    -------
    float
        Above this effectiveness, lifting a long immediate lockdown brings a second wave.

    Examples
    --------
    >>> from planner.timing.closed_forms import second_wave_effectiveness
    >>> round(second_wave_effectiveness(2.5), 2)
    0.39
    """
    return 1 - math.log(r0) / (r0 - 1) if r0 > 1 else 0.0


def suppression_effectiveness(r0: float) -> float:
    """How effective a lockdown must be to suppress the epidemic.

    Parameters
    ----------
    r0 : float
        The basic reproduction number.

    Returns
    -------
    float
        Above this effectiveness, an immediate lockdown stops all growth.

    Examples
    --------
    >>> from planner.timing.closed_forms import suppression_effectiveness
    >>> round(suppression_effectiveness(2.5), 2)
    0.6
    """
    return 1 - herd_threshold(r0)


def ideal_start_susceptible(r0: float, effectiveness: float) -> float:
    """When to start an endless lockdown, so that the epidemic comes to rest at herd immunity.

    Parameters
    ----------
    r0 : float
        The basic reproduction number, above 1.
    effectiveness : float
        The share of transmission that the lockdown stops, above `second_wave_effectiveness`.

    Returns
    -------
    float
        The susceptible share S* at which to start.

    Examples
    --------
    >>> from planner.timing.closed_forms import ideal_start_susceptible
    >>> round(ideal_start_susceptible(2.5, effectiveness=0.6), 2)
    0.59
    """
    if r0 <= 1:
        raise InputError(f"r0 is {r0:g}; there is no epidemic to time unless it is above 1")
    if effectiveness <= (least := second_wave_effectiveness(r0)):
        raise InputError(
            f"effectiveness is {effectiveness:g}; a lockdown can stop the epidemic at herd "
            f"immunity only if it is above {least:.4g}"
        )
    return math.exp(((r0 - 1) * (1 - effectiveness) - math.log(r0)) / effectiveness)
