# rattler-build build --recipe conda/recipe.yaml --channel conda-forge --output-dir build/rattler
context:
  version: "0.1.0"

package:
  name: pcdd
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  script:
    # The compilers of the build environment, behind the wrappers of the MPI that the package will run with.
    - export OMPI_CC="$CC" OMPI_FC="$FC"
    - make -j"$CPU_COUNT" install install-fortran PETSC_DIR="$PREFIX" PREFIX="$PREFIX" PYTHON="$PYTHON" CFLAGS="$CFLAGS -O3"

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('fortran') }}
    - make
    - pkg-config
  host:
    # These packages pin their own releases in the result, as the library works only in the PETSc it was built for.
    - petsc * real*
    - openmpi
    - fftw * mpi_openmpi*
    - hdf5 * mpi_openmpi*
    - libblas
    - liblapack
    - python
    # So that the build picks a Python for which they exist.
    - petsc4py
    - h5py
    - matplotlib-base
  run:
    - python
    - numpy
    - petsc4py
    - h5py
    - matplotlib-base

tests:
  - package_contents:
      files:
        - lib/libpcdd.so
        - lib/libpcddf.a
        - lib/cmake/PCDD/PCDDConfig.cmake
        - include/pcdd.h
        - include/pcdd.mod
  - files:
      source:
        - tests/support/poisson.py
    script:
      - export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
      - python -c "import pcdd; assert pcdd.__version__ == '${{ version }}', pcdd.__version__"
      - printf '%s\n' "-dll_append $PREFIX/lib/libpcdd.so" '-pc_type {dd & bdd}' > types.opts
      - pcdd-sweep --ranks 2 types.opts -- python tests/support/poisson.py | tee table
      - test "$(grep -c CONVERGED table)" = 2
      - pcdd-plot --help

about:
  summary: Domain decomposition preconditioners for PETSc, as a plugin
  license: BSD-2-Clause
  license_file: LICENSE
