"""Newton's method at one load, the test of stability, and stepping along a path."""
