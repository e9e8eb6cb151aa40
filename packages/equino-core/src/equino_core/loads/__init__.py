"""Load paths: those to solve, to train on and to test on, and the range that they cover."""
