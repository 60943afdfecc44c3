BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# On a busy machine, threads that wait for each other make small matrices many times slower.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint docs notebooks bench validate

demo: .venv/has-core
	$(BIN)/corrfit demo

test: .venv/has-test
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/has-core
	$(ONE_THREAD) $(BIN)/python docs/generate.py

notebooks: .venv/has-notebooks
	$(BIN)/python -m nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

bench: .venv/has-bench
	$(BIN)/python benchmarks/speed.py

validate: .venv/has-test
	set -e; for name in claims jackknife calibration ablation invariance regions ranges \
		screening comparisons discovery campaigns channels exchangers rigs measurements convergence input_noise recovery ranking; do \
		$(BIN)/python benchmarks/$$name.py; done
	CORRFIT_REQUIRE=omc $(BIN)/python -m pytest tests/export -k modelica

.venv/created:
	@python=$$(sh scripts/find-python.sh) && echo "Creating .venv with $$python" && "$$python" -m venv .venv
	@touch $@

.venv/has-core: .venv/created pyproject.toml constraints.txt
	@echo "Installing corrfit into .venv (a few minutes, once) ..."
	$(INSTALL) .
	@touch $@

.venv/has-%: .venv/has-core
	$(INSTALL) '.[$*]'
	@touch $@
