# ThreadSanitizer on Marcel.

.PHONY: test-races conformance-races
TEST_TARGETS += test-races
TEST_PACKAGES += races

test-races: ## check that ThreadSanitizer reports each racy twin of the corpus, and no correct program (FILTER=...)
	@scripts/need build test llvm races
	@$(MAKE) all
	$(RUNNER) races -- $(FILTER)

conformance-races: ## run GCC's OpenMP test suite under ThreadSanitizer (FILTER=...)
	@scripts/need build test conformance
	@$(MAKE) all
	SUITES=races CONFIGURATIONS=default $(RUNNER) conformance -- $(FILTER)
