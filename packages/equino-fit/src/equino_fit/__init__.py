"""Fit the constants of a composite's phases, or of one plain law, to test curves."""
