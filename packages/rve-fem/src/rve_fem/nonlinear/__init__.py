"""Newton's method at one load, and the stepping along a path."""
