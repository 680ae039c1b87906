# Installing and packaging.

PREFIX ?= /usr/local
DESTDIR ?=
# The scripts read these from the environment, so any character may be in them.
export PREFIX DESTDIR

.PHONY: install uninstall dist test-install
PACKAGE_TESTS += test-install

all: build/lib/link/libomp.so

build/lib/link/libomp.so: build/lib/libgomp.so.1 packaging/link-library
	packaging/link-library $< $@

install: ## build, and install under PREFIX (/usr/local) [DESTDIR=...]
# sudo hides the user's cargo, and a build as root would leave files that they cannot remove.
ifeq ($(and $(SUDO_USER),$(wildcard build/bin/marcel),$(wildcard build/lib/libgomp.so.1)),)
	@scripts/need build
	@$(MAKE) all
endif
	@packaging/install

uninstall: ## remove what `make install` put under PREFIX [DESTDIR=...]
	@packaging/uninstall

dist: ## build a relocatable tarball and a .deb in build/dist
	@scripts/need build
	@$(MAKE) all
	@packaging/dist

test-install: ## install from the packages and from a clone, and use the crates from outside
	@scripts/need build test llvm
	@$(MAKE) dist
	CARGO="$(CARGO)" CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" timeout 1800 packaging/test
