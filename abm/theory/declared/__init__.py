"""Both theories for a declared model, from its `System` alone."""
