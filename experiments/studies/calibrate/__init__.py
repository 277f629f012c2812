"""From a user's data to a scenario that `run` accepts."""
