# `make` builds lib/libpcdd.so and its bindings. docs/install.md describes the other targets and the variables.

BUILD  ?= build
LIBDIR ?= lib
JOBS   ?= $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || echo 1)
TESTS  ?= $(sort $(wildcard tests/*.t))

MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.PHONY: all examples programs packages test run-tests demo run-demo bench run-bench clean always

LIBRARY := $(LIBDIR)/libpcdd.so
all: $(LIBRARY)

include mk/petsc.mk

# The Python whose petsc4py uses this PETSc: that of its conda environment, or else the system's.
PYTHON ?= $(firstword $(wildcard $(addsuffix /bin/python3,$(petsc_conda)) /usr/bin/python3) python3)

# ---- Flags. There is no -march: the vector kernels name their own targets and are chosen at run time. ----

ifeq ($(SANITIZE),1)
  CFLAGS     ?= -O1 -g
  SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
endif
CFLAGS            ?= -O3 -g
LANGUAGE          := -std=gnu11 -Wall -Wextra $(if $(filter 1,$(WERROR)),-Werror)
# C checks each complex product for infinities, which costs more than the product. Division keeps its range.
ARITHMETIC        := $(shell printf '\043include <petscconf.h>\nchar complex[PETSC_USE_COMPLEX];\n' | \
                       $(CC) $(PETSC_CFLAGS) -Werror -fcx-fortran-rules -fsyntax-only -xc - 2>/dev/null && \
                       echo ' -fcx-fortran-rules')
INCLUDES          := -Iinclude -Isrc -Isrc/ksp_examples/common -Itests/support
DEPENDENCY_CFLAGS := $(PETSC_CFLAGS) $(HDF5_CFLAGS) $(FFTW_CFLAGS)
DEPENDENCY_LIBS   := $(PETSC_LIBS) $(HDF5_LIBS) $(FFTW_LIBS) $(LAPACK_LIBS) -lm

compile = $(CC) $(LANGUAGE)$(ARITHMETIC) -fPIC -fvisibility=hidden $(SANITIZERS) $(CPPFLAGS) $(CFLAGS) $(INCLUDES) \
          $(DEPENDENCY_CFLAGS)
link    = $(CC) $(SANITIZERS) $(CFLAGS) $(LDFLAGS)
plugin  = -L$(LIBDIR) -Wl,-rpath,$(abspath $(LIBDIR)) -lpcdd

# A line per file, or with V=1 the commands.
announce = $(if $(filter 1,$(V)),,@echo '  $(1) $(2)';) mkdir -p $(@D);

# ---- The library and the programs ----

objects          = $(patsubst %.c,$(BUILD)/objects/%.o,$(sort $(1)))
library_objects := $(call objects,$(filter-out src/ksp_examples/%,$(wildcard src/*/*.c)))
examples        := $(patsubst src/ksp_examples/%.c,$(BUILD)/examples/%,$(wildcard src/ksp_examples/*.c))
test_programs   := $(patsubst tests/%.c,$(BUILD)/tests/%,$(wildcard tests/*.c))
bench_programs  := $(BUILD)/bench/model $(BUILD)/bench/bandwidth $(BUILD)/bench/scaling

examples: $(LIBRARY) $(examples)
programs: examples $(test_programs) $(bench_programs) $(BUILD)/bench/factor

# These files change only when their text does, so other flags, another PETSc or a removed source cause a rebuild.
record = @mkdir -p $(@D); text='$(subst ','\'',$(1))'; [ "$$text" = "$$(cat $@ 2>/dev/null)" ] || echo "$$text" > $@

$(BUILD)/compile-flags: always
	$(require_petsc)
	$(call record,$(compile) $(PETSC_VERSION) $(realpath $(petsc_libdir)))

$(BUILD)/link-flags: always
	$(call record,$(link) $(plugin) $(DEPENDENCY_LIBS))

$(LIBDIR)/.link-flags: always
	$(call record,$(link) $(library_objects) $(DEPENDENCY_LIBS))

$(BUILD)/objects/%.o: %.c $(BUILD)/compile-flags
	$(call announce,CC,$<) $(compile) -MMD -MP -c $< -o $@

# PETSc derives the name of the entry point from the file's name, so the name carries no version.
$(LIBRARY): $(library_objects) $(LIBDIR)/.link-flags
	$(call announce,LD,$@) $(link) -shared -Wl,-soname,libpcdd.so -Wl,-z,defs -o $@ $(library_objects) $(DEPENDENCY_LIBS)

$(examples): $(BUILD)/examples/%: $(BUILD)/objects/src/ksp_examples/%.o
$(examples): $(call objects,$(wildcard src/ksp_examples/common/*.c))
$(test_programs): $(BUILD)/tests/%: $(BUILD)/objects/tests/%.o
$(test_programs): $(call objects,$(wildcard tests/support/*.c))
$(examples) $(test_programs): $(BUILD)/link-flags | $(LIBRARY)
	$(call announce,LD,$@) $(link) -o $@ $(filter %.o,$^) $(plugin) $(DEPENDENCY_LIBS)

# Plain PETSc programs, which meet the library through -dll_append.
$(BUILD)/bench/model: $(call objects,bench/problems.c)
$(BUILD)/bench/scaling: $(call objects,bench/traffic.c)
$(bench_programs): $(BUILD)/bench/%: $(BUILD)/objects/bench/%.o $(BUILD)/link-flags
	$(call announce,LD,$@) $(link) -o $@ $(filter %.o,$^) $(PETSC_LIBS) -lm

# This one calls what the library does not export.
$(BUILD)/bench/factor: $(BUILD)/objects/bench/factor.o $(library_objects) $(BUILD)/link-flags
	$(call announce,LD,$@) $(link) -o $@ $(filter %.o,$^) $(DEPENDENCY_LIBS)

-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)

clean:
	rm -rf $(addprefix $(BUILD)/,objects examples tests tutorials bench mypy ci pip conda docs rattler compile-flags link-flags)
	rm -rf $(LIBRARY) $(LIBDIR)/.link-flags $(PACKAGE) $(FORTRAN_LIBRARY) $(fortran_folder)

# ---- Running. Each target installs what it lacks, then starts make again, which finds the new packages. ----

# A PETSc that PETSC_DIR names is the user's own. Without some packages part of the tests still run.
provide = @PYTHON='$(PYTHON)' PCDD_CONDA='$(petsc_conda)' \
          scripts/install-packages $(or $(PETSC_VARIANT),$(if $(PETSC_DIR),,petsc)) build $(1)
proceed = || echo 'Going on without them.'
again   = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))

packages:
	$(call provide)

demo:
	$(call provide) $(proceed)
	@$(MAKE) $(again) run-demo

test:
	$(call provide,test) $(proceed)
	@$(MAKE) $(again) run-tests

bench:
	$(call provide,bench) $(proceed)
	@$(MAKE) $(again) run-bench

running := run-demo run-tests run-bench
$(running): export OMPI_ALLOW_RUN_AS_ROOT         := 1
$(running): export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
$(running): export OPENBLAS_NUM_THREADS           := 1
$(running): export OMP_NUM_THREADS                := 1
$(running): export PCDD_BUILD                     := $(abspath $(BUILD))
$(running): export PCDD_LIB                       := $(abspath $(LIBRARY))
$(running): export PCDD_MPIEXEC                   := $(MPIEXEC)
# Open MPI keeps memory until it exits; PETSc's -malloc_dump finds the library's leaks.
$(running): export ASAN_OPTIONS                   ?= detect_leaks=0
$(running): export UBSAN_OPTIONS                  ?= print_stacktrace=1

# On one machine Open MPI need not probe for networks, which is much of its start-up time.
run-demo run-tests: export OMPI_MCA_pml ?= ob1
run-demo run-tests: export OMPI_MCA_btl ?= self,vader

# A run that is cut off need not wait for Open MPI's grace.
run-bench: export OMPI_MCA_odls_base_sigkill_timeout ?= 0

# Test files run side by side, with more ranks than cores: a rank that waits must give way.
run-tests: export OMPI_MCA_mpi_yield_when_idle       ?= 1
run-tests: export OMPI_MCA_hwloc_base_binding_policy ?= none
run-tests: export OMPI_MCA_ess_singleton_isolated    ?= 1
run-tests: export PCDD_CC     := $(CC)
run-tests: export PCDD_FC     := $(FC)
run-tests: export PCDD_CFLAGS := $(strip -O1 $(SANITIZERS) $(PETSC_CFLAGS) $(HDF5_CFLAGS))
run-tests: export PCDD_LIBS   := $(strip $(SANITIZERS) $(PETSC_LIBS) -lm)
run-tests: export PCDD_PYTHON := $(PYTHON)

# The tests compile PETSc's tutorials and keep them; those of another PETSc must go.
$(BUILD)/tutorials/.fresh: $(BUILD)/compile-flags
	@rm -rf $(@D); mkdir -p $(@D); touch $@

run-tests: programs $(BUILD)/tutorials/.fresh
	prove --exec '$(PYTHON)' --jobs $(JOBS) --timer --failures --comments $(PROVE_FLAGS) $(TESTS)

run-demo: $(BUILD)/examples/unstructured $(LIBRARY)
	$(MPIEXEC) -n 2 $< -mesh tests/data/plate.msh -dm_refine 5 -pc_type dd -ksp_view

run-bench: $(LIBRARY) $(bench_programs)
	$(PYTHON) bench/run.py $(BENCH)

include mk/python.mk mk/fortran.mk mk/install.mk mk/lint.mk mk/conda.mk mk/docs.mk
