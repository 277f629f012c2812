"""Transmission from the early growth of active cases, after Alvarez, Argente and Lippi.

While nearly everyone is susceptible, I'/I = beta - gamma. So the slope of log active cases is
growth, and transmission is growth plus the recovery rate. A latent period slows growth, so the same
growth then needs more transmission.
"""

from calibration.growth.estimate import Growth, estimate_growth
from calibration.growth.settings import GrowthSettings

__all__ = ["Growth", "GrowthSettings", "estimate_growth"]
