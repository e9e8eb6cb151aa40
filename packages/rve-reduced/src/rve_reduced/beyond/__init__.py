"""The energy beyond the trained range, where a polynomial would turn over."""
