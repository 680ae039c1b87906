# The checks that need a kernel with several NUMA nodes. Emulation is slow, so CI leaves them out.

.PHONY: test-numa

test-numa: ## check pages, tasks and teams on four emulated NUMA nodes (FILTER=..., KERNEL=a vmlinuz)
	@scripts/need build numa
	@$(MAKE) library build/bin/bt-mz
	@KERNEL="$(KERNEL)" tests/numa/run $(FILTER)
