# The Fortran module. Its code is in an archive of its own, so that libpcdd.so needs no Fortran run-time library.

FFLAGS          ?= -O2
FORTRAN_LIBRARY := $(LIBDIR)/libpcddf.a
fortran_folder  := $(LIBDIR)/fortran
fortran_headers := $(fortran_folder)/pcdd.mod $(fortran_folder)/pcddf.h
fortran_sources := include/pcdd.h python/generate_fortran.py python/pcdd_header.py python/pcdd_module.F90.in
fortran_compile  = $(FC) -fPIC $(if $(filter 1,$(WERROR)),-Wall -Wno-unused-function -Werror) $(FFLAGS) $(PETSC_CFLAGS)

# MPI's wrapper can be there without the compiler that it calls, and PETSc without its modules.
has_fortran := $(if $(has_python),$(shell $(FC) $(PETSC_CFLAGS) -fsyntax-only mk/probe.F90 >/dev/null 2>&1 && echo yes))

require_fortran = $(if $(has_fortran),,$(error The Fortran module needs Python 3.9, and a compiler that reads PETSc's \
                    modules; try '$(FC) $(PETSC_CFLAGS) -fsyntax-only mk/probe.F90', and set FC or PYTHON))

.PHONY: fortran
fortran: $(LIBRARY) $(FORTRAN_LIBRARY) $(fortran_folder)/pcddf.h
all run-tests: $(if $(has_fortran),fortran)

$(fortran_folder)/flags: always
	$(require_fortran)
	$(call record,$(fortran_compile) $(PETSC_VERSION) $(realpath $(petsc_libdir)))

$(fortran_folder)/pcddf.h: $(fortran_sources)
	$(call announce,PY,$@) $(PYTHON) -B python/generate_fortran.py header $< > $@

$(fortran_folder)/pcdd.F90: $(fortran_sources)
	$(call announce,PY,$@) $(PYTHON) -B python/generate_fortran.py module $< > $@

# Compilers differ in how they are told where pcdd.mod goes; all write it to the current folder.
$(FORTRAN_LIBRARY): $(fortran_folder)/pcdd.F90 $(fortran_folder)/flags
	$(call announce,FC,$<) cd $(<D) && $(fortran_compile) -c $(<F) -o pcdd.o
	@rm -f $@; $(AR) rcs $@ $(<D)/pcdd.o
