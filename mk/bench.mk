# BT-MZ and the benchmarks: ordinary programs that link to libgomp.so.1 by name.

.PHONY: bench test-benches test-growth
all: build/bin/bt-mz
TEST_TARGETS += test-benches test-growth
TEST_PACKAGES += blas growth

# Beside the command it shares that one's build of serde_json, whose features differ.
build/bin/bt-mz: FORCE
	$(CARGO) build --release -p nas-bt-mz -p marcel-cli
	@install -C -D $(RELEASE)/bt-mz $@

BENCH_PROGRAMS := $(addprefix build/bench/,kernels apps sharing dgemm one_region)
build/bench/kernels: $(wildcard benches/kernels/*)
build/bench/apps: $(wildcard benches/apps/*)
build/bench/sharing build/bench/dgemm build/bench/one_region: build/bench/%: benches/dropin/%.c

# Debian's alternatives may prefer another build of OpenBLAS, so the OpenMP one is named. The old
# tag, DT_RPATH, also covers the libraries that LAPACKE loads.
BENCH_BLAS := /usr/lib/x86_64-linux-gnu/openblas-openmp
build/bench/apps build/bench/clang/apps build/bench/dgemm: BENCH_LIBS = -I$(subst /lib/,/include/,$(BENCH_BLAS)) \
	-L$(BENCH_BLAS) -Wl,--disable-new-dtags,-rpath,$(BENCH_BLAS) -lopenblas -llapacke -lm

$(BENCH_PROGRAMS): $(wildcard benches/harness/*)
	@mkdir -p $(@D)
	gcc -O2 -g -fopenmp -Wall -Wextra -Werror -Ibenches/harness $(filter %.c,$^) $(BENCH_LIBS) -o $@

# The same kernels and applications, as Clang builds them.
CLANG_BENCH_PROGRAMS := build/bench/clang/kernels build/bench/clang/apps
build/bench/clang/kernels: $(wildcard benches/kernels/*)
build/bench/clang/apps: $(wildcard benches/apps/*)

$(CLANG_BENCH_PROGRAMS): $(wildcard benches/harness/*)
	@mkdir -p $(@D)
	@scripts/fetch-llvm lib include-19
	clang-19 -O2 -g -fopenmp -Wall -Wextra -Werror -Ibenches/harness -isystem build/llvm/include-19 \
		$(filter %.c,$^) -Lbuild/llvm/lib $(BENCH_LIBS) -o $@

# The pass makes each atomic access a call of the probe. Naming the target keeps it from build scripts.
HOST = $(shell rustc --print host-tuple)
PROBED := -C passes=tsan -C llvm-args=-tsan-instrument-func-entry-exit=0 -C llvm-args=-tsan-instrument-memintrinsics=0
build/bench/growth: FORCE
	RUSTFLAGS="$(PROBED) -C debuginfo=0" $(CARGO) build --target $(HOST) -p marcel-growth
	@install -C -D $(CARGO_TARGET_DIR)/$(HOST)/debug/marcel-growth $@

BENCH_RUNNER = $(CARGO) run --quiet --release -p marcel-benches --

bench: ## compare Marcel with libgomp and libomp [ONLY="SECTION[/ROW] ..." ROUNDS=N BASELINE=another build/]
ifneq ($(strip $(ONLY)),growth)
	@scripts/need build blas bench llvm
	@$(MAKE) all $(BENCH_PROGRAMS) $(CLANG_BENCH_PROGRAMS) >&2
	@$(BENCH_RUNNER) $(if $(ROUNDS),--rounds '$(ROUNDS)') $(if $(BASELINE),--baseline "$(BASELINE)") $(filter-out growth,$(ONLY))
endif
ifneq ($(filter growth,$(or $(ONLY),$(if $(BASELINE),,growth))),)
	@scripts/need build growth
	@$(MAKE) build/bench/growth >&2
	@build/bench/growth
endif

test-growth: ## check that no thread's work grows in proportion to a described machine
	@scripts/need build growth
	@$(MAKE) build/bench/growth
	build/bench/growth --check

test-benches: ## run the self-check of every benchmark on Marcel
	@scripts/need build blas
	@$(MAKE) --jobs all $(BENCH_PROGRAMS)
	@$(CARGO) run --quiet -p marcel-benches -- --check
