"""The solver for images: the same hexahedra, with no matrix, and an FFT as the preconditioner."""
