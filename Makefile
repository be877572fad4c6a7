PYTHON ?= python3

.PHONY: demo test lint benchmark

demo: .venv-demo/ready
	.venv-demo/bin/penaltydfo solve examples/column.py

# The tests start hundreds of processes, and with PYTHONDONTWRITEBYTECODE each would compile anew.
test: .venv-test/ready
	.venv-test/bin/python -m compileall -q penaltydfo
	.venv-test/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

# make benchmark PARTS="scores paper" runs only those parts.
benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python benchmarks/run.py $(PARTS)

EXTRAS_test = [test,lint]
EXTRAS_benchmark = [benchmark]

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@
