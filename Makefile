VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN = $(VENV)/Scripts
else
PYTHON ?= python3
BIN = $(VENV)/bin
endif
TOO_OLD = cascadefit needs Python 3.11 or later, and $(PYTHON) is %d.%d. Install a newer one \
(on macOS: brew install python@3.13), and run: make PYTHON=python3.13

.PHONY: demo test test-fast test-lowest lint docs reference tutorial

demo: $(VENV)/installed
	$(BIN)/cascadefit run atlanta --quick --out runs/demo

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

# Some tests of every part, which take under a minute once the kernels are compiled.
FAST_TESTS = tests/test_reference.py tests/model/engine/test_chance_and_queue.py \
	tests/model/engine/test_demography.py tests/targets/test_target_tables.py \
	tests/calibration/test_priors.py tests/calibration/test_sampling.py \
	tests/calibration/execution/test_journal.py tests/workflows/test_console.py \
	tests/workflows/study/test_identity.py tests/workflows/runs/test_run_folder.py \
	tests/workflows/scenario/test_scenario_files.py tests/workflows/reporting/test_report_page.py \
	tests/released/test_stored_work.py::test_a_run_opens_whole_and_exports

test-fast: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(FAST_TESTS)

# Each dependency at the lowest version that pyproject.toml declares, in a venv of its own.
test-lowest:
	mkdir -p $(VENV)-lowest
	grep -o '"[a-z][a-z0-9-]*>=[0-9.]*' pyproject.toml | sed 's/"//; s/>=/==/' > $(VENV)-lowest/pins.txt
	$(MAKE) test VENV=$(VENV)-lowest PINS="--constraint $(VENV)-lowest/pins.txt"

# mypy needs the root folder's name to be that of the package.
lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	folder=$$(mktemp -d) && ln -s "$(CURDIR)" "$$folder/cascadefit" && cd "$$folder" && \
	"$(abspath $(BIN))/mypy" --config-file cascadefit/pyproject.toml -p cascadefit; \
	status=$$?; rm -r "$$folder"; exit $$status

# Any warning, such as a broken link or anchor, fails the build.
docs: $(VENV)/installed-docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env -d build/doctrees docs build/site

reference: $(VENV)/installed
	$(BIN)/python docs/make_reference.py

tutorial: $(VENV)/installed-test
	$(BIN)/python docs/run_tutorial.py

# macOS comes with Python 3.9. The stamp is written last, so a venv left half-made is mended.
$(VENV)/made:
	@$(PYTHON) -c "import sys; v = sys.version_info[:2]; sys.exit('$(TOO_OLD)' % v if v < (3, 11) else 0)"
	rm -f $(BIN)/python $(BIN)/python3
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/installed: pyproject.toml | $(VENV)/made
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/made
	$(BIN)/python -m pip install --quiet $(PINS) -e ".[$*]"
	touch $@
