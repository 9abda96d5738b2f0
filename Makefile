PYTHON ?= python3
CORES ?= 2
DATA ?= data
BIN := .venv/bin
LOWEST ?= .venv-lowest

.PHONY: report test test-lowest lint docs benchmark

report: .venv/.has-examples
	$(BIN)/python -c "import pathlib, trialgap.pipeline.example_data as e; e.write_example_data(pathlib.Path('data'))"
	$(BIN)/trialgap run config.yaml --cores $(CORES)

# Compiling first keeps each pipeline job quick where Python may not write its own bytecode.
test: .venv/.has-dev
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses $(CORES) --dist loadgroup

# The tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m compileall -q src
	$(LOWEST)/bin/pytest --numprocesses $(CORES) --dist loadgroup

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-dev
	$(BIN)/python docs/make_config_page.py
	$(BIN)/python docs/make_corrections_page.py

benchmark: .venv/.has-dev
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m benchmarks --data $(DATA)

.venv/.has-examples .venv/.has-dev: .venv/.has-%: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[examples,$*]'
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary --constraint $(LOWEST)/lowest.txt --editable '.[examples,test]'
	touch $@
