"""From solved paths to a basis file: snapshots, their POD, and the choice of points."""
