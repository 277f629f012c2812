"""The compiled engine. `step.advance` runs the phases of one step in order."""
