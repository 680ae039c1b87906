# Other people's OMPT tools on BT-MZ.

.PHONY: test-tools

# Archer needs an instrumented program. A stable rustc offers its sanitizer only under RUSTC_BOOTSTRAP.
INSTRUMENT_RUST := -Zsanitizer=thread -Zexternal-clangrt -Cunsafe-allow-abi-mismatch=sanitizer \
	-Cdefault-linker-libraries=yes -Clink-arg=-fsanitize=thread \
	-Clink-arg=-Wl,--wrap=bt_share -Clink-arg="$(CURDIR)/tests/programs/ompt/instrumented_bt_mz.c"

test-tools: ## run BT-MZ under Debian's Archer and EZTrace, and check the trace
	@scripts/need build tools
	@$(MAKE) all
	RUSTC_BOOTSTRAP=1 CFLAGS=-fsanitize=thread $(CARGO) rustc --release -p nas-bt-mz --target-dir build/instrumented -- $(INSTRUMENT_RUST)
	$(RUNNER) tools -- build/instrumented/release/bt-mz
