"""What is computed from finished runs: intervals, series, risks and cautions."""
