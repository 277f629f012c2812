"""The state of each group of people, which travels beside the aggregates."""
