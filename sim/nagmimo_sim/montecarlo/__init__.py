"""Error rates by Monte Carlo simulation, with counts that no scheduling or interruption can change."""
