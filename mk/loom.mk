# The loom models, which marcel-rs/tests/loom/README.md describes.

.PHONY: test-loom test-loom-mutants

test-loom: ## check the lock-free protocols with loom (FILTER="part of a name")
	timeout 900 $(CARGO) test --package marcel-loom --lib -- $(FILTER)

test-loom-mutants: ## show that the models fail on weakened protocols (FILTER="part of a file's name")
	@scripts/need loom-mutants
	CARGO="$(CARGO)" CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" scripts/loom-mutants $(FILTER)
