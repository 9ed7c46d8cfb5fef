"""Long-run values computed from Markov chains and linear programs, with no simulation."""
