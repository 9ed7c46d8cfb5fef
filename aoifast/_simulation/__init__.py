"""Monte Carlo runs on the vector kernels."""
