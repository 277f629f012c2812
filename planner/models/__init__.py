"""The papers' planning problems. Each package has a `MODEL`."""
