# The marcel command.

all: build/bin/marcel build/lib/libgomp-marcel.so.1 build/lib/libomp.so build/lib/libmarcel-loader.so

$(RELEASE)/marcel: FORCE
	$(CARGO) build --release -p marcel-cli

build/bin/marcel: $(RELEASE)/marcel
	install -D $< $@

# `marcel run` preloads the library by the first name where its path has a space. The second is the
# soname of libomp as LLVM and conda build it.
build/lib/libgomp-marcel.so.1 build/lib/libomp.so:
	@mkdir -p $(@D)
	ln -sf libgomp.so.1 $@

LOADER := $(CARGO_TARGET_DIR)/library/libmarcel_loader.so

$(LOADER): FORCE
	$(CARGO) build --profile library -p marcel-loader

build/lib/libmarcel-loader.so: $(LOADER)
	install -D -m 644 $< $@
