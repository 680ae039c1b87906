# Builds build/libgomp.so.1 with this crate's policy in it.

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
PROFILE ?= release
MARCEL ?= marcel

# The folder of the marcel-gomp crate, wherever cargo has put it.
SHIM = $(shell $(CARGO) metadata --format-version 1 | \
	sed -E 's|.*"manifest_path":"([^"]*/(gomp-shim\|marcel-gomp-[^/"]*))/Cargo.toml".*|\1|')
WHERE = timeout 60 "$(MARCEL)" run --library-dir build --synthetic pu:8 --no-steal

.PHONY: library test

library:
	$(CARGO) build --profile $(PROFILE)
	"$(SHIM)/link.sh" "$(CARGO_TARGET_DIR)/$(PROFILE:dev=debug)/libcustom_policy.a" build/libgomp.so.1
	ln -sf libgomp.so.1 build/libgomp-marcel.so.1

test: library
	gcc -fopenmp -Wall -Wextra -Werror -I"$(SHIM)/include" where.c -o build/where
	test "$$($(WHERE) -- build/where)" = "6 5 4"
	pus=$$($(WHERE) --scheduler spread -- build/where) && test "$$pus" != "6 5 4"
