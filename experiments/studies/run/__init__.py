"""The agents beside the mean field, under each of a scenario's policies."""
