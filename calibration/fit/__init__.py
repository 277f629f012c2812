"""Fitting the lockdown model to reports, with intervals."""
