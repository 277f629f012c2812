"""What a reader is told beside the findings, lest they misjudge them."""
