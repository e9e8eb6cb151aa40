"""One definition of a law, for its tangent and for every language.

A law with history is a Python function on `Value`s, which record the arithmetic that is done on
them. That record is differentiated exactly, and becomes a `Listing`: a list of operations that
NumPy or Numba runs, and that the exports print in C and Fortran. SymPy could do the same, but
takes seconds for each law in each process, where this takes milliseconds.
"""
