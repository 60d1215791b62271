BIN := .venv/bin
SOURCE := __init__.py plugin.py algorithms processing_provider ui
# .venv/source holds a link named terraroof to this folder. QGIS must find the system's Python first.
RUN := PATH=/usr/bin:$$PATH PYTHONPATH=$(CURDIR)/.venv/source QT_QPA_PLATFORM=offscreen $(BIN)/python
BENCHMARKS ?= stereo placing fusion uncertainty alignment roofs lidar shadows shadow_weights dock outlines lines simulation export scale

.PHONY: demo test lint zip install bench test-latest test-oldest generated setup

demo: setup
	$(RUN) -m terraroof.scripts.demo demo

test: lint
	$(RUN) -m pytest -n 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=$(CURDIR)/.venv/source $(BIN)/lint-imports --no-cache
	$(BIN)/bandit --quiet --recursive $(SOURCE)

zip:
	python3 scripts/package.py

install:
	python3 scripts/package.py --install $(if $(PROFILE),"$(PROFILE)")

bench: setup
	@echo "| work | measured |"; echo "|---|---|"
	@for name in $(BENCHMARKS); do $(RUN) -m terraroof.benchmarks.$$name || exit 1; done

test-latest:
	scripts/test-latest.sh

test-oldest: setup
	scripts/test-oldest.sh

generated: setup
	$(RUN) -m terraroof.scripts.build_models
	$(RUN) -m terraroof.scripts.reference

setup:
	@scripts/setup.sh
