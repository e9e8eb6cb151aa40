"""The tracer: one definition of a law gives its derivatives, and its code in every language.

There are two forms of traced code.

- A *listing* is straight-line arithmetic, without branches or loops. The law of a phase at one
  point is a listing. To make one, write a function on `Value`s and pass it to `trace_named`.
- A *program* is a sequence of listings, with branches and with loops over tables. The law of a
  trained elastic model is a program, so one compilation serves models of every size.

These modules are for writing traced code:

- `values` records and differentiates scalars. `algebra` and `principal` add 3 × 3 tensors.
- `arrays` has the functions for code that must run on floats as well as on traced numbers.
- `listing` makes a listing, and `layout` names its inputs and outputs.
- `program` makes a program, and `monomial_table` is the table of a polynomial in one.

Each back end serves one purpose:

- `Listing.evaluate` and `program.Evaluator` run on NumPy, and need no compiler.
- `python_source` prints a listing for the body of a Numba loop, as the training needs it.
- `llvm` compiles a listing for the memory layout of the solver for images.
- `vectorized` compiles a program for many states, and keeps the machine code on disk. It shares
  the instructions of `llvm_arithmetic` with `llvm`.
- `translation` turns Python into C or Fortran, as `languages` spells them. The exports give it the
  programs that `python_source` prints, and the Newton method of the reduced cell.

A new function is best written in the existing `listing.OPERATIONS`, as `laws.expressions` does.
Then no back end has to change.
"""
