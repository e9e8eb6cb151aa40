"""The recipe `history`: a reduced cell that keeps the internal variables at a few points."""
