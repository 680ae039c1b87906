# The promise that a program written against the release keeps working.

.PHONY: compat

compat: ## check the release's programs against the tree (ONLY="symbols headers trace rust")
	@scripts/need build test
	@$(MAKE) all
	CARGO="$(CARGO)" CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" timeout 1800 scripts/compat $(ONLY)
