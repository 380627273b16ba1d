PYTHON ?= python3
BIN := .venv/bin
# Installed first, or pip would download the newest torch only to replace it.
TORCH := $(shell grep -m1 -o 'torch==[0-9.]*' setup.cfg)

.PHONY: demo test lint notebooks paper paper-quick peers

demo: .venv/ready
	$(BIN)/torch-skl fit --solver tt -o out/demo --force

test: .venv/ready
	$(BIN)/pytest -q

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/ready
	$(BIN)/jupyter-execute notebooks/*.ipynb

paper: .venv/ready
	$(BIN)/python -m benchmarks.paper.loss_figures $(QUICK)
	$(BIN)/python -m benchmarks.paper.rank_convergence $(QUICK)
	$(BIN)/python -m benchmarks.paper.tables $(QUICK)

paper-quick: QUICK := --quick
paper-quick: paper

peers: .venv-peers/ready

.venv/ready: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(TORCH)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

.venv-peers/ready: setup.cfg
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q $(TORCH)
	.venv-peers/bin/pip install -q -e '.[peers]'
	touch $@
