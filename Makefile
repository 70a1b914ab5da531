# Every target sets up what it needs, in .venv.
PYTHON ?= python3
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
BSIAPP_DATA ?= ../shared/data
BIN := .venv/bin
TORCH := $(shell grep '^torch==' requirements.lock)

.PHONY: install demo test quick lint containers lock

install: .venv/installed

# PyPI's torch for Linux brings gigabytes of CUDA, so take a local wheel if pip knows one, or else the CPU index's.
.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --no-index $(TORCH) 2>/dev/null \
		|| $(BIN)/pip install --quiet --no-deps --index-url $(TORCH_INDEX) $(TORCH)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/bsiapp --demo demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

quick: install
	$(BIN)/pytest -m 'not slow'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

# Needs root, buildah, podman and debootstrap.
containers:
	container/check.sh $(BSIAPP_DATA)/known $(OPTIONS)

# Pin what .venv holds now. Upgrade there first, and run the tests.
lock:
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > requirements.lock
