# Every target builds the environment that it needs, in a .venv* folder here.
PYTHON ?= python3
OUT ?= out

.PHONY: demo test lint docs examples wheel lowest bench

demo: .venv/installed
	.venv/bin/stiefeldl learn --out "$(OUT)"

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest -n 2 --dist worksteal -q

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
