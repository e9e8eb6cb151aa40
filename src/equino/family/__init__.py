"""The members of a family that a run scores and shows."""
