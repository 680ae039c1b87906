# Whole-program checks beyond `cargo test`. Each runner's source, in tests/src/bin, lists its settings.

RUNNER = $(CARGO) run --quiet --package marcel-tests --bin
CASES ?= tests/cases
TEST_PACKAGES += llvm

.PHONY: llvm-parts conformance conformance-trixie test-cases stress soak test-apps bench-apps test-clang test-mkl bench-mkl

# The tests fetch these when they first need them. This lets that overlap with a build.
llvm-parts:
	scripts/fetch-llvm lib include-19 suite archer archer-suite

conformance: ## run GCC's and LLVM's OpenMP test suites in three configurations (FILTER="parts of names")
	@scripts/need build test conformance llvm llvm-suite
	@$(MAKE) all
	$(CARGO) test --quiet --workspace --test whole symbols
	$(RUNNER) conformance -- $(FILTER)

conformance-trixie: ## run GCC 14's suite in a Debian 13 that is installed in build/trixie; needs root (FILTER=...)
	@scripts/need build trixie
	@$(MAKE) library
	$(CARGO) build --quiet --package marcel-tests --bin conformance
	@install -C -D $(CARGO_TARGET_DIR)/debug/conformance build/tests/conformance
	SUITES=gcc CONFORMANCE_DIR=build/conformance-trixie scripts/in-trixie build/trixie build/tests/conformance $(FILTER)

test-cases: ## run each program in a folder (CASES=DIR) under every policy, on two machines
	@scripts/need build test
	@$(MAKE) all
	$(RUNNER) cases -- "$(CASES)"

stress: ## run the seeded stress program for a minute
	@$(MAKE) soak DURATION=60

soak: ## run the stress program over every policy and four machines (DURATION=1800, in seconds)
	@scripts/need build
	@$(MAKE) all
	$(RUNNER) soak

test-apps: wheel ## check real programs, from OpenBLAS to GROMACS and Python wheels, on Marcel (FILTER=...)
bench-apps: ## time those programs on Marcel against libgomp (FILTER=..., ROUNDS=7)
test-apps bench-apps:
	@scripts/need build apps
	@$(MAKE) all
	$(RUNNER) apps -- $(@:-apps=) $(FILTER)

test-clang: ## run the cases, the stress program and BT-MZ built by Clang 19, and Clang's own tests by 14 and 22
	@scripts/need build test llvm llvm-others
	@$(MAKE) all
	COMPILER=clang-19 $(RUNNER) cases -- "$(CASES)"
	COMPILER=clang-19 DURATION=60 $(RUNNER) soak
	@scripts/fetch-llvm lib include-19
	$(CARGO) build --release -p nas-bt-mz --features clang
	install -D $(RELEASE)/bt-mz build/tests/clang-19/bt-mz
	COMPILER=clang-19 $(CARGO) test --quiet --package marcel-tests --test whole -- bt_mz::class_s_at bt_mz::class_w_at
	for version in 14 22; do COMPILER=clang-$$version $(CARGO) test --quiet --package marcel-tests --test whole llvm:: || exit; done

test-mkl: ## check Intel's MKL, from PyPI, on Marcel (FILTER=...)
bench-mkl: ## time it against libiomp5 (FILTER=..., ROUNDS=7)
test-mkl bench-mkl:
	@scripts/need build mkl
	@$(MAKE) all
	$(RUNNER) mkl -- $(@:-mkl=) $(FILTER)
