"""The user's policy objects: their arguments, and how to build them again with others."""
