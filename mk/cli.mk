# The marcel command.

all: build/bin/marcel build/lib/libgomp-marcel.so.1

$(RELEASE)/marcel: FORCE
	$(CARGO) build --release -p marcel-cli

build/bin/marcel: $(RELEASE)/marcel
	install -D $< $@

# `marcel run` preloads the library by this name where its path has a space.
build/lib/libgomp-marcel.so.1:
	@mkdir -p $(@D)
	ln -sf libgomp.so.1 $@
