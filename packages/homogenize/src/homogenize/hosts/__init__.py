"""Adapters for host solvers. Each module needs its host installed."""
