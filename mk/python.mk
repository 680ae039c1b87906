# The wheel, whose package is in python/.

.PHONY: wheel wheel-files test-wheel
TEST_TARGETS += test-wheel
TEST_PACKAGES += python

wheel: ## build the Python wheel marcel-openmp in build/dist
	@scripts/need build python
	@packaging/wheel

# What pip builds too, so it installs nothing.
wheel-files: build/bin/marcel build/lib/libgomp.so.1 build/lib/libmarcel-loader.so
	@packaging/wheel-files

test-wheel: wheel ## install the wheel beside scikit-learn in a fresh environment, and use it
	timeout 900 python/test
