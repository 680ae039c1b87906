# The benchmarks, which are ordinary programs linked to libgomp.so.1 by name.

BENCH_CFLAGS := -O2 -g -fopenmp -Wall -Wextra -Werror -Ibenches/harness
BENCH_HARNESS := $(wildcard benches/harness/*)

build/bench/kernels: $(wildcard benches/kernels/*) $(BENCH_HARNESS)
	@mkdir -p $(@D)
	gcc $(BENCH_CFLAGS) $(filter %.c,$^) -o $@

all: build/bin/bt-mz

build/bin/bt-mz: FORCE
	$(CARGO) build --release -p nas-bt-mz
	@install -C -D $(RELEASE)/bt-mz $@
