# The browsable reference, from the manual and from the manual pages beside the functions.

MKDOCS ?= mkdocs

.PHONY: docs run-docs

docs:
	@command -v $(MKDOCS) >/dev/null || scripts/install-packages docs
	@$(MAKE) run-docs

# --strict makes a link to a missing page an error.
run-docs:
	$(PYTHON) scripts/write-reference . '$(BUILD)/docs'
	$(MKDOCS) build --strict --config-file '$(BUILD)/docs/mkdocs.yml'
	@echo 'Open $(abspath $(BUILD))/docs/html/index.html'
