# Each target sets up .venv first. ARGS goes to the command, as in `make run ARGS="--blur 2d"`.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run view test lint benchmark

run: $(VENV)/.core
	$(BIN)/python scripts/deblur.py --noise 0.02 $(ARGS)

view: $(VENV)/.view
	$(BIN)/python -m deblur view $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.benchmark
	for name in engine restoration photons half_model blind shake large chunks volumes view varying; do \
		$(BIN)/python benchmarks/$$name.py || failed=1; \
	done; exit $${failed:-0}

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The page takes any file that is dropped on it, so it gets every reader.
$(VENV)/.view: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable ".[view,fits,camera,microscope]"
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
