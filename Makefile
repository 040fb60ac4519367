# A sourced ROS gets an environment of its own.
VENV := .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
BIN := $(VENV)/bin
READY := $(VENV)/ready
OLDEST := .venv-oldest
# Modules are compiled when first used, not when installed, and the tests start many processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-humble bench docs

demo: $(READY)
	$(BIN)/python -m tools.demo out/demo

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not long"

test-long: $(READY)
	$(BIN)/python -m pytest -n 2 -m long

test-humble: $(OLDEST)/ready
	$(OLDEST)/bin/python -m pytest -n 2 --dist loadfile -m "not long" $(TESTS)

bench: $(READY)
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-deps gtsam || true
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(READY)
	$(BIN)/python tools/parameter_table.py
	$(BIN)/python tools/figures.py
	$(BIN)/python tools/manual.py

$(READY): setup.py tools/make-env tools/make-ros-env tools/jazzy.txt tools/requirements.txt
	tools/make-env $(VENV)
	touch $@

$(OLDEST)/ready: tools/make-humble-env tools/humble.txt
	tools/make-humble-env $(OLDEST)
	touch $@
