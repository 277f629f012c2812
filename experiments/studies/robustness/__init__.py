"""Policies under chance, bad information and wrong parameters."""
