"""Adaptive sampling: solve next the load paths on which the error estimate is largest."""
