# libgomp.so.1 and its headers.

LIBRARY := build/lib/libgomp.so.1 build/lib/libgomp.so build/lib/libgomp.so.1-gdb.py
HEADERS := build/include/marcel.h build/include/marcel.f90

.PHONY: library
all: library
library: $(LIBRARY) $(HEADERS) ## build only libgomp.so.1, its script for gdb and its headers

# gdb spends a second on the library's line tables at each start. DEBUG=1 keeps them.
STRIP_DEBUG := -Wl,--strip-debug
ARCHIVE := $(CARGO_TARGET_DIR)/library/libmarcel_gomp.a

$(ARCHIVE): FORCE
	$(CARGO) rustc --profile library --package marcel-gomp --features standalone --crate-type staticlib

build/lib/libgomp.so.1: $(ARCHIVE) $(addprefix gomp-shim/,link.sh libgomp.map versions.S libomp.S)
	gomp-shim/link.sh $< $@ $(if $(DEBUG),,$(STRIP_DEBUG))

build/lib/libgomp.so: | build/lib/libgomp.so.1
	ln -sf libgomp.so.1 $@

# gdb looks for a script of this name beside a library.
build/lib/libgomp.so.1-gdb.py: debugger/marcel-gdb.py
	install -D -m 644 $< $@

build/include/%: gomp-shim/include/%
	install -D -m 644 $< $@
