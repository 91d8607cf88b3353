# The Python package. It calls the library through ctypes, so building it takes no petsc4py and no Python headers.

PACKAGE        := $(LIBDIR)/python/pcdd
package_copies := $(patsubst python/pcdd/%,$(PACKAGE)/%,$(wildcard python/pcdd/*.py))
package_files  := $(package_copies) $(PACKAGE)/_api.py $(PACKAGE)/py.typed
has_python     := $(shell $(PYTHON) -c 'import sys; sys.version_info >= (3, 9) and print("yes")' 2>/dev/null)

.PHONY: python
python: $(LIBRARY) $(package_files) $(PACKAGE)/libpcdd.so
all: $(if $(has_python),python)
run-tests: python

$(package_copies): $(PACKAGE)/%: python/pcdd/%
	@mkdir -p $(@D); cp $< $@

$(PACKAGE)/py.typed:
	@mkdir -p $(@D); touch $@

$(PACKAGE)/libpcdd.so: | $(LIBRARY)
	@mkdir -p $(@D); ln -sf ../../libpcdd.so $@

$(PACKAGE)/_api.py: include/pcdd.h docs/options.md python/generate_api.py python/pcdd_header.py \
                    $(BUILD)/compile-flags $(LIBDIR)/.link-flags
	$(call announce,PY,$@) $(compile) -E -dM -x c $< | $(PYTHON) -B python/generate_api.py $< docs/options.md > $@
