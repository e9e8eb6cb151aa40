"""From solved paths to a basis file: the snapshots, their POD, and the choice of points."""
