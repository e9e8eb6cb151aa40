# EquiNO with DOLFINx from conda-forge, for macOS. UNTESTED: it has not been run on any machine.
#
#     conda env create -f environment.yml      # in this folder
#     conda activate equino
#     equino plugins                           # says whether the backend dolfinx can run
#
# The libraries that bring OpenMP or HDF5 all come from conda-forge, so that one copy is loaded.
name: equino
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - mpich
  - c-compiler
  - h5py
  - numba
  - numpy
  - pyamg
  - pytorch
  - scipy
  - pip
  - pip:
      - .
