PYTHON ?= python3
BIN := .venv/bin
DEMO := outputs/demo

.PHONY: run test lint docs bench install

run: install
	$(BIN)/ecgnets train hydra.run.dir=$(DEMO)/train
	for task in aiqp st beats; do \
		$(BIN)/ecgnets simulate $$task --out $(DEMO)/simulated_$$task.csv && \
		$(BIN)/ecgnets $$task $(DEMO)/simulated_$$task.csv --out $(DEMO)/results || exit 1; \
	done
	$(BIN)/ecgnets review $(DEMO)/simulated_beats.csv --out $(DEMO)/results

test: install
	$(BIN)/pytest -n 2 --dist loadscope --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src datamodules benchmarks examples train.py evaluate.py

docs: install
	$(BIN)/mkdocs build --strict

bench: .venv/bench-installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock $(wildcard src/ecgnets/_kernels/cpp/*.h)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[dev,formats,sweeps,estimators,docs]'
	$(BIN)/python -m compileall -q src datamodules  # pip leaves an editable install uncompiled
	touch $@

.venv/bench-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[bench]'
	touch $@
