"""Improving the planner's policy on the agents."""
