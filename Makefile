# Every target builds the environment that it needs, in a .venv* folder here.
PYTHON ?= python3
OUT ?= out

.PHONY: demo test lint docs examples install-check lowest bench

demo: .venv/installed
	.venv/bin/stiefeldl learn --out "$(OUT)"

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest -n 2 --dist worksteal -q -m "not examples"

examples: .venv-dev/installed
	.venv-dev/bin/python -m pytest -n 2 --dist worksteal -q -m examples

docs: .venv-dev/installed
	.venv-dev/bin/mkdocs build --strict

install-check: .venv-dev/installed
	.ci/install-check .venv-dev/bin/python

# The oldest versions that pyproject.toml allows, which pip cannot resolve and uv can.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[test]"
	.venv-lowest/bin/python -m pytest -n 2 --dist worksteal -q -m "not examples"

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(ONLY)

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

.PRECIOUS: .venv-%/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
