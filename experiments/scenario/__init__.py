"""Scenarios: their schema, loading, linked files, policies and grids."""
