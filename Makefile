PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs gallery

demo: .venv/.installed
	$(BIN)/seasonal fit --example malawi --location Phalombe --model endemic --out out/demo --overwrite

test: .venv/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile --durations=10

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

gallery: .venv/.installed-docs
	cd docs/gallery && for script in *.py; do ../../$(BIN)/python $$script || exit; done
	$(BIN)/python -m pip install --quiet nbclient ipykernel
	cd docs/gallery && ../../$(BIN)/jupyter execute --inplace from_a_file_to_a_plan.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/.installed
