"""The parameters whose mean field comes closest to the reports.

A report with mean m is negative binomial, with variance m + a m^2 and one dispersion a for each
series. At a given dispersion the likelihood is greatest where the squared deviance residuals are
least, so one optimiser serves both the likelihood and least squares.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import gammaln, xlogy

from calibration.fit.observed import Observed
from calibration.fit.outbreak import Outbreak, Values
from calibration.fit.settings import LONGEST_DELAY_DAYS, FitSettings
from planner.models.lockdown.economy import Params
from planner.settings import InputError
from planner.trajectory import Floats
from planner.units import YEAR_DAYS

LINEAR = ("effectiveness", "delay_days", "death_delay_days")
"""These can be 0. The others are fitted as logarithms."""
DISPERSIONS = (1e-6, 10.0)
LEAST_MEAN = 1e-3
"""Added to every mean, so that one stray report after the outbreak is not impossible."""
STARTING_POINTS = 6
DIFFERENCE_STEP = 1e-6


def deviance_residuals(counts: Floats, means: Floats, dispersion: Floats) -> Floats:
    """Close to standard normal, if the counts are negative binomial with these means."""
    size = 1 / dispersion
    half = xlogy(counts, counts / means) - (counts + size) * np.log1p(
        (counts - means) / (means + size)
    )
    return np.sign(counts - means) * np.sqrt(2 * np.maximum(half, 0))


def _unknowns(observed: Observed, settings: FitSettings) -> list[str]:
    measures = {reports.measure for reports in observed.series}
    ill, died, locked = bool(measures - {"deaths"}), "deaths" in measures, observed.lockdown.any()
    told = {"reporting_share": ill, "delay_days": ill, "fatality": died, "death_delay_days": died}
    for name in told:
        if not told[name] and name in settings.estimate:
            needs = "deaths" if ill else "cases"
            raise InputError(f"--estimate {name} needs a series of {needs}, and none is fitted")
    if not ill and (settings.reporting_share or settings.delay_days):
        raise InputError(
            "--reporting-share and --delay-days concern cases; for deaths, give --fatality and "
            "--death-delay-days"
        )
    by_default = {
        "transmission_per_day": True,
        "initial_cases": settings.initial_cases is None,
        "effectiveness": locked,
        "infectious_days": False,
        "reporting_share": settings.reporting_share is None and ill and died,
        "fatality": False,
        "delay_days": settings.delay_days is None and ill and locked,
        "death_delay_days": settings.death_delay_days is None and died and (locked or ill),
    }
    return [name for name, fitted in by_default.items() if fitted or name in settings.estimate]


class Estimator:
    """Fits any counts on the dates of `observed`. A *point* holds the unknowns, as fitted."""

    def __init__(self, observed: Observed, settings: FitSettings) -> None:
        self.outbreak, self.settings = Outbreak(observed, settings), settings
        self.names = _unknowns(observed, settings)
        self.counts, self._series = observed.counts, observed.series_of_report
        room = observed.population * (1 - settings.immune_share)
        if (first := settings.initial_cases or 1) >= room:
            raise InputError(
                f"{first:,} initial case(s) leave nobody to infect among {room:,.0f} people who "
                "are not immune; check --initial-cases, --immune-share and --population"
            )
        if len(self.counts) < len(self.names) + 2:
            raise InputError(
                f"{len(self.counts)} reports cannot tell {len(self.names)} parameters "
                f"({', '.join(self.names)}); give more dates, or fix some of them"
            )
        deaths = {"fatality": settings.fatality, "fatality_slope": settings.fatality_slope}
        self.given: dict[str, float] = deaths | {
            "initial_cases": float(first),
            "effectiveness": Params.parse(deaths).effectiveness,
            "infectious_days": settings.infectious_days,
            "reporting_share": settings.reporting_share or 1.0,
            "delay_days": settings.delay_days or 0.0,
            "death_delay_days": settings.death_delay_days or 0.0,
        }
        limits = {
            "transmission_per_day": (1e-3, 19.99),
            "initial_cases": (0.01, room),
            "effectiveness": (0.0, 1.0),
            "infectious_days": (0.25, YEAR_DAYS),
            "reporting_share": (1e-5, 1.0),
            "fatality": (1e-7, 0.999 * (1 - settings.fatality_slope)),
            "delay_days": (0.0, LONGEST_DELAY_DAYS),
            "death_delay_days": (0.0, LONGEST_DELAY_DAYS),
        }
        self.logged = np.array([name not in LINEAR for name in self.names])
        self.low = self.point({name: low for name, (low, _) in limits.items()})
        self.high = self.point({name: high for name, (_, high) in limits.items()})

    def point(self, values: Values) -> Floats:
        point = np.array([values[name] for name in self.names])
        return np.log(point, out=point, where=self.logged)

    def natural_scale(self, points: Floats) -> Floats:
        """Points in their own units."""
        return np.where(self.logged, np.exp(points), points)

    def values(self, point: Floats) -> dict[str, float]:
        return self.given | dict(zip(self.names, self.natural_scale(point).tolist(), strict=True))

    def means(self, point: Floats) -> Floats:
        values = self.values(point)
        return self.outbreak.expected(values, self.outbreak.mean_field(values)) + LEAST_MEAN

    def fit(self) -> tuple[Floats, Floats]:
        """The best point for the real counts, and the dispersion of each report about it."""
        dispersion = np.full(len(self.counts), 0.1)

        def cost(point: Floats) -> float:
            return float(np.sum(self._residuals(point, self.counts, dispersion) ** 2))

        guesses = sorted(self._starting_points(), key=cost)[:STARTING_POINTS]
        point = min((self.refit(self.counts, dispersion, guess) for guess in guesses), key=cost)
        for _ in range(20):
            before, dispersion = dispersion, self._dispersion(self.means(point))
            point = self.refit(self.counts, dispersion, point, tolerance=1e-10)
            if np.allclose(before, dispersion, rtol=0.01):
                break
        return point, dispersion

    def refit(
        self, counts: Floats, dispersion: Floats, guess: Floats, tolerance: float = 1e-4
    ) -> Floats:
        """The best point near `guess`, at a known dispersion."""

        def residuals(point: Floats) -> Floats:
            return self._residuals(point, counts, dispersion)

        def jacobian(point: Floats) -> Floats:
            here, perturbed = residuals(point), point + DIFFERENCE_STEP * np.eye(len(point))
            changes = [residuals(there) - here for there in perturbed]
            return np.column_stack(changes) / DIFFERENCE_STEP

        bounds = self.low, self.high
        guess = np.clip(guess, self.low + 1e-3, self.high - 1e-3)
        return least_squares(residuals, guess, jacobian, bounds, ftol=tolerance, max_nfev=100).x

    def covariance(self, point: Floats, dispersion: Floats) -> Floats:
        """From the noise of the reports alone. Where they say nothing, the limits bound it."""
        means, perturbed = self.means(point), point + 1e-4 * np.eye(len(point))
        jacobian = np.array([self.means(there) - means for there in perturbed]) / 1e-4
        information = jacobian / (means + dispersion * means**2) @ jacobian.T
        information += np.diag(12 / (self.high - self.low) ** 2)
        return np.linalg.inv(information).astype(float)

    def _residuals(self, point: Floats, counts: Floats, dispersion: Floats) -> Floats:
        means = self.means(point)
        if self.settings.method == "likelihood":
            return deviance_residuals(counts, means, dispersion)
        # Each series is measured against its own size, or cases would drown deaths.
        sizes = np.bincount(self._series, self.counts) / np.bincount(self._series)
        return (counts - means) / sizes[self._series]

    def _starting_points(self) -> list[Floats]:
        """Slow and fast outbreaks, each of a size that matches the first quarter of the reports."""
        first = np.arange(np.argmax(self.counts > 0) + max(2, np.sum(self._series == 0) // 4))
        first = first[first < len(self.counts)]
        tried = {
            "effectiveness": (0.3, 0.8),
            "infectious_days": (self.given["infectious_days"], 3.0),
            "reporting_share": (self.given["reporting_share"], 0.1),
            "delay_days": (self.given["delay_days"] or 1.0, 10.0),
            "death_delay_days": (self.given["death_delay_days"] or 1.0, 15.0),
        }
        tried = {name: pair for name, pair in tried.items() if name in self.names}
        guesses = []
        for growth, *others in product((0.01, 0.04, 0.1, 0.2, 0.4, 1.0, 2.0), *tried.values()):
            values = self.given | dict(zip(tried, others, strict=True))
            spread = growth + 1 / values["infectious_days"]
            values["transmission_per_day"] = spread / (1 - self.settings.immune_share)
            means = self.means(np.clip(self.point(values), self.low, self.high)) - LEAST_MEAN
            values["initial_cases"] *= self.counts[first].sum() / (means[first].sum() + 1e-12)
            guesses.append(np.clip(self.point(values), self.low, self.high))
        return guesses

    def _dispersion(self, means: Floats) -> Floats:
        by_likelihood = self.settings.method == "likelihood"
        estimate = _dispersion_by_likelihood if by_likelihood else _dispersion_by_moments
        parts = (self._series == number for number in range(self._series[-1] + 1))
        return np.array([estimate(self.counts[part], means[part]) for part in parts])[self._series]


def _dispersion_by_likelihood(counts: Floats, means: Floats) -> float:
    def cost(log_dispersion: float) -> float:
        size = np.exp(-log_dispersion)
        logs = gammaln(counts + size) - gammaln(size) - counts * np.log(size)
        return -float(np.sum(logs - (counts + size) * np.log1p(means / size)))

    return float(np.exp(minimize_scalar(cost, bounds=np.log(DISPERSIONS), method="bounded").x))


def _dispersion_by_moments(counts: Floats, means: Floats) -> float:
    excess = np.sum((counts - means) ** 2 - means) / np.sum(means**2)
    return float(np.clip(excess, *DISPERSIONS))
