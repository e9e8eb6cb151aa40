"""Cells that are generated from a few keys: fibres, spheres, laminates and foams."""
