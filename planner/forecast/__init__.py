"""A policy on the mean field, and what is taken to follow any run."""
