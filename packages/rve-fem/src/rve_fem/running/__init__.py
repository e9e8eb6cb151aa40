"""Solve many paths, in parallel on this machine or on a cluster, and resumably into a file."""
