"""Constants from test curves: those of a family's phases, or of one plain law."""
