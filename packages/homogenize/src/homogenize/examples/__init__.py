"""Two-scale simulations to run and to start from."""
