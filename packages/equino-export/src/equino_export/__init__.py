"""Export a model as C or Fortran source code that needs no library."""
