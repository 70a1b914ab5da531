# Every target sets up what it needs, in .venv.
PYTHON ?= python3
# PyPI's torch for Linux brings gigabytes of CUDA. Its torch for macOS has none.
TORCH_INDEX ?= $(if $(filter Linux,$(shell uname -s)),https://download.pytorch.org/whl/cpu)
BSIAPP_DATA ?= ../shared/data
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-warn-conflicts --constraint requirements.lock
TORCH := $(shell grep '^torch==' requirements.lock)

.PHONY: runtime install demo test quick lint docs reference pictures containers lock

# bsiapp alone.
runtime: .venv/runtime

# With the tools for tests and lint.
install: .venv/installed

.venv/runtime: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(INSTALL) $$($(BIN)/python container/requirements.py libraries)
	$(INSTALL) --no-deps $$($(BIN)/python container/requirements.py data) --editable .
	touch $@

# The tests compare the network with torch's. Take a local wheel if pip knows one, or else the index's.
.venv/installed: .venv/runtime
	$(BIN)/pip install --quiet --no-deps --no-index $(TORCH) 2>/dev/null \
		|| $(BIN)/pip install --quiet --no-deps $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX)) $(TORCH)
	$(INSTALL) --editable '.[dev]'
	touch $@

demo: runtime
	$(BIN)/bsiapp --demo demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

quick: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not slow'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

# The manual as a site, in site/. A broken link or an unknown citation fails it.
docs: install
	$(BIN)/python -m mkdocs build

# The manual's pages that come from the code.
reference: install
	$(BIN)/python -m manual.reference

# The manual's pictures. Needs Chromium.
pictures: install
	$(BIN)/python -m manual.pictures

# Needs root, buildah, podman, debootstrap and apptainer.
containers:
	container/check.sh $(BSIAPP_DATA)/known $(OPTIONS)

# Pin what .venv holds now. Upgrade there first, and run the tests. antspyx holds scipy at a release without 3.14 wheels.
lock:
	$(BIN)/pip freeze --exclude-editable | sed -e 's/+cpu$$//' -e "/^scipy==/s/$$/; python_version < '3.14'/" > requirements.lock
