# Each part of the project keeps its rules in mk/. A fragment adds what it builds to `all`,
# its test targets to TEST_TARGETS, and the package groups that they need to TEST_PACKAGES.
# PACKAGE_TESTS are the test targets that mostly build and install, and so run side by side.
# `make help` lists the targets whose rule carries a `## comment`.

CARGO ?= cargo
CARGO_TARGET_DIR ?= $(CURDIR)/target
RELEASE := $(CARGO_TARGET_DIR)/release
TEST_TARGETS :=
PACKAGE_TESTS :=
TEST_PACKAGES := build test
MAKEFLAGS += --no-print-directory

.DELETE_ON_ERROR:
.PHONY: all run test cargo-tests lint clean help FORCE

all: ## build the library, the commands and the headers into build/

include $(sort $(wildcard mk/*.mk))

run: ## install what is missing, build, and run BT-MZ on Marcel beside the system's libgomp
	@scripts/need build
	@$(MAKE) all
	@scripts/demo

test: ## install what is missing, build, and run the tests
	@scripts/need $(TEST_PACKAGES)
	@$(MAKE) --jobs all cargo-tests
	timeout 3600 $(CARGO) test --workspace
	@for target in $(TEST_TARGETS); do $(MAKE) $$target || exit; done
	@$(MAKE) --jobs --output-sync=recurse $(PACKAGE_TESTS) $(WITH_PACKAGE_TESTS)

cargo-tests:
	$(CARGO) test --workspace --no-run

lint: ## check the format, and lint the Rust, shell and Python
	@scripts/need build lint
	@CARGO="$(CARGO)" scripts/lint

clean: ## remove everything that was built
	rm -rf build
	$(CARGO) clean

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' $(MAKEFILE_LIST) | expand -t 16

# A prerequisite for files that cargo builds: only cargo knows whether they are up to date.
FORCE:
