# The short suite on conda-forge's PETSc, in an environment of its own below the build folder.

CONDA       ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
conda_build := $(abspath $(BUILD))/conda
conda_env   := $(conda_build)/env

require_conda = $(if $(CONDA),,$(error Neither micromamba, mamba nor conda is on the PATH; install one, or set CONDA))

.PHONY: test-conda

$(conda_build)/environment.yml: environment.yml
	$(require_conda)
	rm -rf '$(conda_env)'
	$(CONDA) env create --quiet --yes --prefix '$(conda_env)' --file $<
	cp $< $@

test-conda: $(conda_build)/environment.yml
	$(require_conda)
	$(CONDA) run --prefix '$(conda_env)' make test PCDD_SHORT=1 WERROR=1 BUILD='$(conda_build)' \
	  LIBDIR='$(conda_build)/lib' PETSC_VARIANT= PETSC_DIR='$(conda_env)' PETSC_ARCH=
