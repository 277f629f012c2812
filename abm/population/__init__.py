"""Who the people are and whom they meet: pools, towns and networks, scaled to R0."""
