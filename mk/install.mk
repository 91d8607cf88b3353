# Installation and the source tarball.

PREFIX  ?= /usr/local
VERSION := $(shell sed -n 's/.*define PCDD_VERSION *"\(.*\)"/\1/p' include/pcdd.h)
TARBALL ?= pcdd-$(VERSION).tar.gz

tools     := $(notdir $(wildcard scripts/pcdd-*))
data      := $(shell find petsc_options -type f 2>/dev/null) $(wildcard python/examples/*.py scripts/*/*.py)
manual    := $(wildcard README.md LICENSE) $(shell find docs -type f 2>/dev/null)
prefix    := $(abspath $(patsubst ~/%,$(HOME)/%,$(PREFIX)))
root      := $(DESTDIR)$(prefix)
cmake     := PCDDConfig.cmake PCDDConfigVersion.cmake
installed := lib/libpcdd.so lib/pkgconfig/pcdd.pc include/pcdd.h $(addprefix bin/,$(tools)) \
             lib/libpcddf.a lib/pkgconfig/pcddf.pc include/pcdd.mod include/pcddf.h \
             $(addprefix lib/cmake/PCDD/,$(cmake)) \
             $(addprefix share/pcdd/,$(data)) $(addprefix share/doc/pcdd/,$(manual))

# Asked only when it is needed. Without a Python there is no package to install.
PYTHONDIR ?= $(if $(has_python),$(shell $(PYTHON) python/site_folder.py '$(prefix)'))
site       = $(abspath $(patsubst ~/%,$(HOME)/%,$(PYTHONDIR)))

require_prefix = $(if $(filter 1,$(words $(PREFIX))),,$(error PREFIX must be one path without spaces, not '$(PREFIX)'))

# It carries PETSc's flags rather than "Requires: PETSc", which could name another build than the library's own.
define pkg_config_file
prefix=$(prefix)
includedir=$${prefix}/include
libdir=$${prefix}/lib
plugin=$${libdir}/libpcdd.so
ccompiler=$(CC)

Name: PCDD
Description: Domain decomposition preconditioners for PETSc $(PETSC_VERSION)
Version: $(VERSION)
Cflags: -I$${includedir} $(PETSC_CFLAGS)
Libs: -L$${libdir} -Wl,-rpath,$${libdir} -lpcdd $(PETSC_LIBS)
endef

define fortran_pkg_config_file
prefix=$(prefix)
fcompiler=$(FC)

Name: PCDD for Fortran
Description: The Fortran module of PCDD
Version: $(VERSION)
Requires: pcdd = $(VERSION)
Libs: -L$${prefix}/lib -lpcddf
endef

# A CMake project has compilers of its own, so it needs the flags that MPI's wrappers add.
mpi_flags  = $(filter -I% -L% -l%,$(shell $(1) -show 2>/dev/null))
fill_cmake = sed -e 's|@VERSION@|$(VERSION)|' -e 's|@C_FLAGS@|$(PETSC_CFLAGS) $(PETSC_LIBS) $(call mpi_flags,$(CC)) -lm|' \
                 -e 's|@FORTRAN_FLAGS@|$(call mpi_flags,$(FC))|'

.PHONY: install install-python install-fortran uninstall dist

install: export PCDD_PKG_CONFIG_FILE = $(pkg_config_file)
install: $(LIBRARY) $(if $(has_python),install-python) $(if $(has_fortran),install-fortran)
	$(require_prefix)
	install -D -m 755 $(LIBRARY) '$(root)/lib/libpcdd.so'
	install -D -m 644 include/pcdd.h '$(root)/include/pcdd.h'
	printf '%s\n' "$$PCDD_PKG_CONFIG_FILE" | install -D -m 644 /dev/stdin '$(root)/lib/pkgconfig/pcdd.pc'
	@for file in $(cmake); do \
	  $(fill_cmake) mk/$$file.in | install -D -m 644 /dev/stdin '$(root)/lib/cmake/PCDD/'$$file || exit; \
	done
	for tool in $(tools); do \
	  sed "1s|.*|#!$$(command -v $(PYTHON) || echo /usr/bin/env python3)|" scripts/$$tool | \
	    install -D -m 755 /dev/stdin '$(root)/bin/'$$tool || exit; \
	done
	@for file in $(data); do install -D -m 644 $$file '$(root)/share/pcdd/'$$file || exit; done
	@for file in $(manual); do install -D -m 644 $$file '$(root)/share/doc/pcdd/'$$file || exit; done
	@echo 'Installed. Run a PETSc program with: -dll_append $(prefix)/lib/libpcdd.so -pc_type dd'

# The package links to the one library, so that -dll_append and an import load the same.
install-python: python
	$(require_prefix)
	install -D -m 644 -t '$(DESTDIR)$(site)/pcdd' $(package_files)
	ln -sfr '$(root)/lib/libpcdd.so' '$(DESTDIR)$(site)/pcdd/libpcdd.so'
	@$(PYTHON) -c 'import site, sys; sys.exit(sys.argv[1] not in [*sys.path, *site.getsitepackages(), \
	  site.getusersitepackages()])' '$(site)' || echo 'For "import pcdd", put $(site) on PYTHONPATH.'

install-fortran: export PCDD_FORTRAN_PKG_CONFIG_FILE = $(fortran_pkg_config_file)
install-fortran: fortran
	$(require_prefix)
	install -D -m 644 $(FORTRAN_LIBRARY) '$(root)/lib/libpcddf.a'
	install -D -m 644 -t '$(root)/include' $(fortran_headers)
	printf '%s\n' "$$PCDD_FORTRAN_PKG_CONFIG_FILE" | install -D -m 644 /dev/stdin '$(root)/lib/pkgconfig/pcddf.pc'

uninstall:
	$(require_prefix)
	@for file in $(installed); do rm -f '$(root)/'$$file || exit; done
	@rm -rf '$(root)/share/pcdd/scripts/'*/__pycache__
	@for folder in '$(root)/share/pcdd' '$(root)/share/doc/pcdd' '$(root)/lib/cmake/PCDD'; do \
	  [ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; \
	done
	@[ -z '$(site)' ] || rm -rf '$(DESTDIR)$(site)/pcdd'
	@echo 'Removed PCDD from $(root)'

shipped := README.md LICENSE makefile .ci .clang-format .clang-tidy .flake8 .gitignore .mypy.ini bench conda docs \
           environment.yml include mk petsc_options pyproject.toml python scripts src tests

# With PKG-INFO it is also a source distribution for Python's tools.
dist:
	scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && \
	$(PYTHON) python/pcdd_backend.py > "$$scratch/PKG-INFO" && \
	tar --create --gzip --file '$(TARBALL)' --transform 's,^,pcdd-$(VERSION)/,S' --sort=name --owner=0 --group=0 \
	  --numeric-owner --exclude __pycache__ --exclude-backups $(wildcard $(shipped)) --directory "$$scratch" PKG-INFO
