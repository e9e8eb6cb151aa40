# EquiNO with DOLFINx as its makers publish it, and torch for the CPU.
#
#     conda env create -f environment.yml      # in this folder; or micromamba create -f …
#     conda activate equino
#     equino plugins                           # says whether the backend dolfinx can run
#
# The libraries that bring MKL, OpenMP or HDF5 come from conda-forge, so that one copy is loaded.
# gmsh comes by pip, in its makers' build: conda-forge's would bring Qt and VTK. On Linux that build
# links the libraries that are marked [linux]. Remove those lines on other systems.
name: equino
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - mpich
  - c-compiler
  - h5py>=3.11
  - numba>=0.61
  - numpy>=2.0
  - pyamg>=5.3
  - pytorch-cpu>=2.7
  - scipy>=1.15
  - libgl  # [linux]
  - libglu  # [linux]
  - xorg-libxcursor  # [linux]
  - xorg-libxft  # [linux]
  - xorg-libxinerama  # [linux]
  - pip
  - pip:
      - .
