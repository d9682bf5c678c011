PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow bench soak lint docs generate

demo: .venv/.run
	$(BIN)/mpc-service demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not slow'

test-slow: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed

soak: .venv/.dev
	$(BIN)/pytest -q -s --full-size --timeout 3600 tests/server

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m manual.pages
	$(BIN)/zensical build --clean --strict

generate: .venv/.dev
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=. --pyi_out=. proto/mpc_service/v1/*.proto
	$(BIN)/python -c 'import json, mpc_service; print(json.dumps(mpc_service.Spec.model_json_schema(), indent=1))' > docs/spec.schema.json
	$(BIN)/python -m tests.release.surface

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ .venv/.run
