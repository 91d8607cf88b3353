# Finds PETSc, and the compilers, launcher and libraries that it was configured with.

# Debian installs these side by side.
debian_real    := petsc-real
debian_complex := petsc-complex
debian_int64   := petsc64-real
ifdef PETSC_VARIANT
  ifndef debian_$(PETSC_VARIANT)
    $(error PETSC_VARIANT is '$(PETSC_VARIANT)'; choose real, complex or int64)
  endif
  override PETSC_DIR  := /usr/lib/petscdir/$(debian_$(PETSC_VARIANT))
  override PETSC_ARCH :=
  export PETSC_DIR PETSC_ARCH
endif

# An installed PETSc has no PETSC_ARCH folder, whatever the environment says.
ifdef PETSC_DIR
  petsc_roots := $(if $(PETSC_ARCH),$(PETSC_DIR)/$(PETSC_ARCH)) $(PETSC_DIR)
  petsc_files := $(foreach root,$(petsc_roots),$(root)/lib/pkgconfig/PETSc.pc $(root)/lib/pkgconfig/petsc.pc)
  petsc_pc    := $(firstword $(wildcard $(petsc_files)) $(petsc_files))
  petsc_hint  := pkg-config cannot read $(petsc_pc). Check PETSC_DIR and PETSC_ARCH
else
  petsc_pc    := PETSc
  petsc_hint  := pkg-config does not know it. Set PETSC_DIR and PETSC_ARCH; on Debian, 'make packages' installs it
endif

# conda's pkg-config searches below PREFIX if that is set, as by 'make install PREFIX=...'.
PKG_CONFIG     ?= pkg-config
pkg_config      = $(strip $(shell env -u PREFIX $(PKG_CONFIG) $(1) 2>/dev/null))
petsc_query     = $(call pkg_config,$(1) $(petsc_pc))
petsc_libdir   := $(call petsc_query,--variable=libdir)
petsc_variable  = $(strip $(shell sed -n 's/^$(1) *= *//p' $(petsc_libdir)/petsc/conf/petscvariables 2>/dev/null))
petsc_rpath    := $(filter -Wl%,$(call petsc_query,--variable=ldflag_rpath))

# The conda environment that PETSc is in, if any.
petsc_conda := $(patsubst %/conda-meta,%,$(realpath $(addsuffix /../conda-meta,$(petsc_libdir))))

PETSC_VERSION := $(call petsc_query,--modversion)
PETSC_CFLAGS  := $(filter-out -Wdate-time -D_FORTIFY_SOURCE%,$(call petsc_query,--cflags))
PETSC_LIBS    := $(strip $(addsuffix $(petsc_libdir),$(petsc_rpath)) $(call petsc_query,--libs))

CC      := $(or $(call petsc_query,--variable=ccompiler),mpicc)
FC      := $(or $(call petsc_query,--variable=fcompiler),mpif90)
MPIEXEC := $(or $(call petsc_variable,MPIEXEC),mpiexec)

# What the library calls besides PETSc. The HDF5 flags are empty if PETSc has no HDF5.
HDF5_CFLAGS := $(call petsc_variable,HDF5_INCLUDE)
HDF5_LIBS   := $(call petsc_variable,HDF5_LIB)
LAPACK_LIBS := $(or $(call petsc_variable,BLASLAPACK_LIB),-llapack -lblas)
FFTW_CFLAGS := $(or $(call petsc_variable,FFTW_INCLUDE),$(call pkg_config,--cflags fftw3))
FFTW_LIBS   := $(or $(filter-out %fftw3_mpi,$(call petsc_variable,FFTW_LIB)),$(call pkg_config,--libs fftw3),-lfftw3)

# For recipes, so that the targets which install PETSc, or need none, work without it.
require_petsc = $(if $(PETSC_VERSION),,$(error PETSc was not found: $(petsc_hint)))
