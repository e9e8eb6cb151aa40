"""Polynomials through those minima: the branch nets, and the energy."""
