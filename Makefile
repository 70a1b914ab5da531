# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BSIAPP_DATA ?= ../shared/data
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint requirements.lock

.PHONY: runtime install demo test quick lint docs reference pictures containers lock

# bsiapp alone.
runtime: .venv/runtime

# With the tools for tests and lint.
install: .venv/installed

.venv/runtime: pyproject.toml setup.py requirements.lock
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/installed: pyproject.toml setup.py requirements.lock
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/runtime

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
	$(BIN)/pip freeze --exclude-editable | sed "/^scipy==/s/$$/; python_version < '3.14'/" > requirements.lock
