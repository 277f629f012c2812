"""Estimating the present from the reports, and the policy that acts on that estimate."""
