"""Load paths to solve, to train on and to test on, and the range of strains that they cover."""
