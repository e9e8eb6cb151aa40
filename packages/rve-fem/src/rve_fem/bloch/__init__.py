"""Buckling of any wavelength: Bloch waves, long waves, and modes with the cell's period."""
