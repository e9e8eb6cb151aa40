"""The solution method "fft" of rve-fem, for cells that are images.

It solves the same hexahedra as the assembled methods, but with no matrix, and with an FFT as the
preconditioner.
"""
