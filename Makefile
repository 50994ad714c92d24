# Each target makes its own virtual environment. All it needs is Python 3.11+ and a C compiler;
# test-arm and test-avx512 also install Debian packages.

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILD_INPUTS = setup.py pyproject.toml $(wildcard $(addprefix wfcore/_kernels/*.,pyx pxd h))

.PHONY: demo test lint docs bench test-wheel test-compat test-checked test-arm test-avx512 clean

demo: $(VENV)/.has-plot
	$(BIN)/python examples/main_job.py
	$(BIN)/wfcore reproduce --out results

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint wfcore/_kernels/*.pyx wfcore/_kernels/*.pxd
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tools/check_docstrings.py
	$(BIN)/mypy

# The site, in build/site. Every page is read again, so that no warning is missed.
docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site

bench: $(VENV)/.has-bench
	$(BIN)/python -m bench

# Checks of the packaged product, each in a clean environment outside the checkout.
test-wheel test-compat:
	PYTHON=$(PYTHON) tools/check_install.sh $(@:test-%=%)

# The kernel tests on other builds: see docs/processors.md.
test-checked test-arm test-avx512: $(VENV)/.has-test $(VENV)/.has-build
	PYTHON=$(abspath $(BIN))/python tools/check_kernels.sh $(@:test-%=%)

test-arm: build/arm-python/python
test-avx512: | emulators

build/arm-python/python: tools/arm_python.sh tools/requirements.py pyproject.toml | emulators $(VENV)/.has-build
	PYTHON=$(abspath $(BIN))/python tools/arm_python.sh $(@D)

# One target for both, since apt cannot run twice at once.
.PHONY: emulators
emulators:
	tools/debian.sh gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user libsimde-dev

clean:
	rm -rf $(VENV) build dist docs/generated results *.egg-info wfcore/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# An extra's packages, without compiling the kernels again.
.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: $(VENV)/.built
	$(BIN)/python -m pip install --quiet $$($(BIN)/python tools/requirements.py $*)
	touch $@
