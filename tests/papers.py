"""The bundled models that have a solver of their own. Declared ones take far longer to solve."""

PAPERS = ("lockdown", "testing", "vaccine", "timing")
