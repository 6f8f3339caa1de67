# Needs Python 3.10 or later and a Rust toolchain. Everything else goes into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(BIN)/python

.PHONY: demo test lint docs bench bench-quick bench-projection build

demo: $(VENV)/.base
	$(BIN)/maturin develop --release --locked
	$(BIN)/python examples/demo.py

test: build lint docs
	cargo test --locked
	$(BIN)/pytest -n auto

lint: $(VENV)/.dev
	cargo fmt --check
	cargo clippy --locked --all-targets --features python -- -D warnings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --quiet

bench bench-quick: build
	$(BIN)/pip install --quiet --group bench
	$(BIN)/python benches/run.py $(if $(findstring quick,$@),--quick)

bench-projection: build
	$(BIN)/pip install --quiet --group bench
	$(BIN)/python benches/projection.py

build: $(VENV)/.dev
	$(BIN)/maturin develop --release --locked --extras quimb,itensor,examples,dask

$(VENV)/.base:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

$(VENV)/.dev: $(VENV)/.base pyproject.toml
	$(BIN)/pip install --quiet --group dev
	touch $@
