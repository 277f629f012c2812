"""Whether the mean field is right for the agents."""
