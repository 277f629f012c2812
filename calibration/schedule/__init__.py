"""Open-loop plans from the user's tables."""

from calibration.schedule.reader import read_schedule

__all__ = ["read_schedule"]
