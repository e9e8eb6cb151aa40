"""The tracer: one definition of a law gives its derivatives, and its code in every language.

A law is a Python function on `Value`s, which record the arithmetic that is done on them. That
record is differentiated exactly, and becomes a `Listing`: a list of operations without branches or
loops. NumPy or torch can run a listing, and it can be printed for Numba, LLVM, C or Fortran.

- `values` records and differentiates scalars, and `algebra` and `principal` add 3 × 3 tensors.
- `listing` turns the record into code, and `layout` names its inputs and outputs.
- `python_source` prints a listing for Numba.
"""
