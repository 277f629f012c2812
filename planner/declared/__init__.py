"""A model from stages, groups and costs: its mean field, its score and its general planner."""
