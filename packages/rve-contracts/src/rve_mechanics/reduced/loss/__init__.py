"""The residual of the laws at a few points, and its minimum state by state."""
