"""Least-squares fits of polynomials to the minima of the loss: the branch nets, and the energy."""
