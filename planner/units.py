"""The calendar of every model."""

WEEK_DAYS = 7
YEAR_DAYS = 365
