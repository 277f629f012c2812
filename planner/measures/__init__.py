"""Measures that a policy carries beside its orders, and what a mean field makes of them."""
