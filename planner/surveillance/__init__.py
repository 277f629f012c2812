"""What is reported of an epidemic."""
