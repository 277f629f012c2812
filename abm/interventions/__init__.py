"""Acting on people between steps: the verbs, the built-in measures, and the user's own."""
