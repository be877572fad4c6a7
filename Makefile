PYTHON ?= python3

.PHONY: demo test quick lint benchmark

demo: .venv-demo/ready
	.venv-demo/bin/penaltydfo solve examples/column.py

# The tests start hundreds of processes, and with PYTHONDONTWRITEBYTECODE each would compile anew.
test: .venv-test/ready
	.venv-test/bin/python -m compileall -q penaltydfo
	.venv-test/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Every job through every front end, the earlier releases, the readers, and the core of the solver.
QUICK = tests/test_front_ends.py tests/releases tests/test_api.py tests/test_layers.py \
	tests/journal/test_stored_results.py tests/problem tests/readers/test_tables.py tests/report \
	tests/evaluation/test_misreads.py tests/evaluation/test_printed_tables.py \
	tests/study/test_study.py tests/solver/test_hard_cases.py tests/solver/test_good_enough.py \
	tests/solver/models tests/solver/subproblems

quick: .venv-test/ready
	.venv-test/bin/python -m compileall -q penaltydfo
	.venv-test/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(QUICK)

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
