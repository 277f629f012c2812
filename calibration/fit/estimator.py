"""The parameters whose mean field comes closest to the reports.

At a given dispersion the likelihood is greatest where the squared deviance residuals are least, so
one optimiser serves both the likelihood and least squares.
"""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import least_squares

from calibration.fit import guesses, noise
from calibration.fit.observed import Observed
from calibration.fit.outbreak import Outbreak
from calibration.fit.periods import Values, is_later_rate, rate_name
from calibration.fit.settings import LONGEST_DELAY_DAYS, FitSettings
from planner.models.lockdown.economy import Params
from planner.settings import InputError
from planner.trajectory import Floats
from planner.units import YEAR_DAYS

LINEAR = ("effectiveness", "delay_days", "death_delay_days")
"""These can be 0, and later rates nearly so. The others are fitted as logarithms."""
LEAST_MEAN = 1e-3
"""Added to every mean, so that one stray report after the outbreak is not impossible."""
STARTING_POINTS = 6
DIFFERENCE_STEP = 1e-6


def _unknowns(observed: Observed, settings: FitSettings) -> list[str]:
    measures = {reports.measure for reports in observed.series}
    ill, died = bool(measures - {"deaths"}), "deaths" in measures
    rates = [period.parameter for period in observed.periods]
    changes = len(rates) > 1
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
        **{name: True for name in rates if name},
        "infectious_days": False,
        "reporting_share": settings.reporting_share is None and ill and died,
        "fatality": False,
        "delay_days": settings.delay_days is None and ill and changes,
        "death_delay_days": settings.death_delay_days is None and died and (changes or ill),
    }
    return [name for name, fitted in by_default.items() if fitted or name in settings.estimate]


class Estimator:
    """Fits any counts on the dates of `observed`. A *point* holds the unknowns, as fitted."""

    def __init__(self, observed: Observed, settings: FitSettings) -> None:
        self.outbreak, self.settings = Outbreak(observed, settings), settings
        self.names = _unknowns(observed, settings)
        self.counts, self._series = observed.counts, observed.series_of_report
        self.patterned: list[int] = []
        """The series that have a weekday pattern, once `fit` has looked for one."""
        self.pattern = np.ones(len(self.counts))
        """Each report's factor for its weekday."""
        room = self.outbreak.at_risk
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
            "latent_days": settings.latent_days,
            "reporting_share": settings.reporting_share or 1.0,
            "delay_days": settings.delay_days or 0.0,
            "death_delay_days": settings.death_delay_days or 0.0,
        }
        limits = {
            **{rate_name(k): (1e-3, 19.99) for k in range(len(observed.periods))},
            "initial_cases": (0.01, room),
            "effectiveness": (0.0, 1.0),
            "infectious_days": (0.25, YEAR_DAYS),
            "reporting_share": (1e-5, 1.0),
            "fatality": (1e-7, 0.999 * (1 - settings.fatality_slope)),
            "delay_days": (0.0, LONGEST_DELAY_DAYS),
            "death_delay_days": (0.0, LONGEST_DELAY_DAYS),
        }
        self.logged = np.array([not (name in LINEAR or is_later_rate(name)) for name in self.names])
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
        expected = self.outbreak.expected(values, self.outbreak.mean_field(values))
        return self.pattern * expected + LEAST_MEAN

    def fit(self) -> tuple[Floats, Floats]:
        """The best point for the real counts, and the dispersion of each report about it."""
        dispersion = np.full(len(self.counts), 0.1)

        def cost(point: Floats) -> float:
            return float(np.sum(self._residuals(point, self.counts, dispersion) ** 2))

        def best_of(tried: Iterable[Values]) -> list[Floats]:
            return sorted(map(self._sized, tried), key=cost)[:STARTING_POINTS]

        starts = best_of(guesses.slow_and_fast(self.outbreak, self.given, self.names))
        starts += best_of(guesses.from_slopes(self.outbreak, self.given, self.names))
        point = min((self.refit(self.counts, dispersion, guess) for guess in starts), key=cost)
        point, dispersion = self._settled(point, dispersion)
        self.patterned = self._with_weekdays(self.means(point))
        return self._settled(point, dispersion) if self.patterned else (point, dispersion)

    def dispersion(self, counts: Floats, means: Floats) -> Floats:
        """For each report, that of its series."""
        by_likelihood = self.settings.method == "likelihood"
        estimate = noise.dispersion_by_likelihood if by_likelihood else noise.dispersion_by_moments
        parts = self.outbreak.observed.parts
        return np.array([estimate(counts[part], means[part]) for part in parts])[self._series]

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
            return noise.deviance_residuals(counts, means, dispersion)
        # Each series is measured against its own size, or cases would drown deaths.
        sizes = np.bincount(self._series, self.counts) / np.bincount(self._series)
        return (counts - means) / sizes[self._series]

    def _sized(self, values: Values) -> Floats:
        """With the first cases that match the first quarter of the reports."""
        first = slice(np.argmax(self.counts > 0) + max(2, np.sum(self._series == 0) // 4))
        means = self.means(np.clip(self.point(values), self.low, self.high)) - LEAST_MEAN
        cases = values["initial_cases"] * self.counts[first].sum() / (means[first].sum() + 1e-12)
        return np.clip(self.point({**values, "initial_cases": cases}), self.low, self.high)

    def _settled(self, point: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """Fit the noise and the outbreak in turn, until neither moves."""
        observed = self.outbreak.observed
        for _ in range(20):
            before = np.append(dispersion, self.pattern)
            self.pattern = np.ones(len(self.counts))
            plain = self.means(point)
            for number in self.patterned:
                reports, part = observed.series[number], observed.parts[number]
                factors = noise.weekday_factors(reports, plain[part], dispersion[part][0])
                self.pattern[part] = factors
            dispersion = self.dispersion(self.counts, self.means(point))
            point = self.refit(self.counts, dispersion, point, tolerance=1e-10)
            if np.allclose(before, np.append(dispersion, self.pattern), rtol=0.01):
                break
        return point, dispersion

    def _with_weekdays(self, means: Floats) -> list[int]:
        observed, asked = self.outbreak.observed, self.settings.weekday_pattern
        able = [k for k, reports in enumerate(observed.series) if noise.can_tell_weekdays(reports)]
        if asked == "auto":
            series, parts = observed.series, observed.parts
            return [k for k in able if noise.shows_weekdays(series[k], means[parts[k]])]
        if asked == "always" and not able:
            raise InputError(
                "--weekday-pattern always needs reports on several days of the week, for "
                f"{noise.FEWEST_WEEKS} weeks or more"
            )
        return able if asked == "always" else []
