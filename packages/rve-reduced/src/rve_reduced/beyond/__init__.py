"""The energy beyond the trained range, where a polynomial could begin to fall."""
