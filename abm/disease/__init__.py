"""The natural history of a case: its table of stages, and what that table implies."""
