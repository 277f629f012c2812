"""What a run of a declared model keeps for each group."""
