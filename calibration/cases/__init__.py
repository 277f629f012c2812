"""Case files: their layouts, regions and counts."""
