# Each target sets up all it needs: uv, Python 3.10 and the environment in .venv/. Two also need the newest Python.
UV := $(or $(shell command -v uv 2>/dev/null),$(CURDIR)/.tools/bin/uv)
BIN := .venv/bin
READY := .venv/.ready
NEWEST := 3.13
NEWEST_ENV := .venv-$(NEWEST)
# pyenv's shims offer only the 3.10 of .python-version, so uv would not see a newer Python that pyenv has.
NEWEST_PYTHON = $(or $(lastword $(wildcard $(shell pyenv root 2>/dev/null)/versions/$(NEWEST).*/bin/python)),$(NEWEST))
# What `corticube setup-lava` installs and no more, but kept out of the home folder.
LAVA_ENV := .venv-lava
LAVA_PINS := lava_processes/runtime/requirements.txt
# Every extra but the two that bring torch.
EXTRAS := compare,curve,dask,firmware,live,neo,nir,nwb,train,tune,xdf
# Any Python can fetch uv. Asked from here, pyenv would insist on the 3.10 of .python-version, which may be missing.
ANY_PYTHON = "$$(cd / && python3 -c 'import sys; print(sys.executable)')"
# A file's tests share their fixtures, so each file stays in one process.
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist loadfile -p no:benchmark
PIN := "$(UV)" pip compile --quiet --upgrade --no-header --no-annotate
# uv installs no bytecode. If Python may not write any either, each of the tests' many processes compiles every import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-newest test-long bench lint docs setup pins

demo: $(READY)
	$(BIN)/corticube demo

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/$(PYTEST)

test-newest: $(NEWEST_ENV)/.ready $(LAVA_ENV)/.ready
	OPENBLAS_NUM_THREADS=1 CORTICUBE_LAVA_PYTHON="$(CURDIR)/$(LAVA_ENV)/bin/python" $(NEWEST_ENV)/bin/$(PYTEST)

test-long: $(READY) $(NEWEST_ENV)/.ready
	"$(UV)" pip install --quiet --python $(BIN)/python --constraint constraints.txt --group long --editable ".[deep,netx]"
	OPENBLAS_NUM_THREADS=1 UV="$(UV)" $(BIN)/$(PYTEST) -m long

# Run it on an otherwise idle machine.
bench: $(READY)
	$(BIN)/pytest benchmarks --benchmark-columns=median,min,max,rounds

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/mkdocs build

setup: $(READY)

# Pins the newest versions that pyproject.toml allows.
pins: uv
	$(PIN) --python-version 3.10 --all-extras --group dev --group long pyproject.toml --output-file constraints.txt
	$(PIN) --python-version $(NEWEST) --all-extras --group dev pyproject.toml --output-file constraints-$(NEWEST).txt
	$(PIN) --python-version 3.10 --group lava --constraint constraints.txt --output-file $(LAVA_PINS)

$(READY): pyproject.toml constraints.txt | uv
	test -x $(BIN)/python || "$(UV)" venv --seed --python 3.10 .venv
	"$(UV)" pip install --quiet --python $(BIN)/python --constraint constraints.txt --group dev --editable ".[$(EXTRAS)]"
	touch $@

$(NEWEST_ENV)/.ready: pyproject.toml constraints-$(NEWEST).txt | uv
	test -x $(@D)/bin/python || "$(UV)" venv --seed --python "$(NEWEST_PYTHON)" $(@D)
	"$(UV)" pip install --quiet --python $(@D)/bin/python --constraint constraints-$(NEWEST).txt --group dev \
		--editable ".[$(EXTRAS)]"
	touch $@

$(LAVA_ENV)/.ready: $(LAVA_PINS) | uv
	test -x $(@D)/bin/python || "$(UV)" venv --python 3.10 $(@D)
	"$(UV)" pip sync --quiet --python $(@D)/bin/python $(LAVA_PINS)
	touch $@

# With --target, pip leaves the system's Python alone. Where there is no pip, a new environment brings one.
.PHONY: uv
uv:
	@test -x "$(UV)" || $(ANY_PYTHON) -m pip install --quiet --target .tools uv \
		|| ($(ANY_PYTHON) -m venv .tools && .tools/bin/pip install --quiet uv)
