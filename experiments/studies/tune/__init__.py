"""Finding the policy, or the settings, that do best on the agents."""
