# The papers' experiments, in simulation and for real.

.PHONY: experiments
EXPERIMENTS := build/experiments

experiments: ## sweep threads and policies into build/experiments [ONLY=simulated|measured|prediction QUICK=1 CLASS=W]
ifneq ($(ONLY),simulated)
	@scripts/need build bench
	@$(MAKE) all >&2
	@mkdir -p $(addprefix $(EXPERIMENTS)/runtimes/,marcel libgomp libomp)
	@ln -sf "$(CURDIR)/build/lib/libgomp.so.1" $(EXPERIMENTS)/runtimes/marcel/libgomp.so.1
	@ln -sf "$$(gcc -print-file-name=libgomp.so.1)" $(EXPERIMENTS)/runtimes/libgomp/libgomp.so.1
	@ln -sf "$$(gcc -print-file-name=libomp.so.5)" $(EXPERIMENTS)/runtimes/libomp/libgomp.so.1
else
	@scripts/need build
endif
	@$(CARGO) run --quiet --release -p marcel-simulator --example experiments -- \
		'$(or $(ONLY),all)' '$(or $(CLASS),W)' $(if $(filter-out 0,$(QUICK)),quick,full)
