"""What theory predicts of the agents: the linear noise approximation and branching processes."""
