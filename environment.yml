# What PCDD and its tests need, from conda-forge. docs/install.md has the commands.
name: pcdd
channels:
  - conda-forge
  - nodefaults
dependencies:
  # The library and the Fortran module
  - petsc >=3.18 real*
  - openmpi
  - fftw
  - c-compiler
  - fortran-compiler
  - make
  - pkg-config
  # The Python package and the tools
  - python >=3.10
  - petsc4py
  - h5py
  - matplotlib-base
  # The tests
  - cmake
  - git
  - mpi4py
  - perl
  - pip
  - python-gmsh
  - scipy
