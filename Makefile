# With a sourced ROS 2 everything runs on that ROS. Without one, ROS comes from wheels.
PYTHON ?= python3
ifdef ROS_DISTRO
VENV := $(CURDIR)/.venv-$(ROS_DISTRO)
VENV_OPTIONS := --system-site-packages
# ROS's own binaries were built against the numpy that is already there.
ROS_REQUIREMENTS := "numpy==$(shell $(PYTHON) -c 'import numpy; print(numpy.__version__)')"
export LD_LIBRARY_PATH := $(VENV)/lib:$(LD_LIBRARY_PATH)
else
VENV := $(CURDIR)/.venv
ROS_REQUIREMENTS := -r requirements/ros.txt
endif
export PATH := $(VENV)/bin:$(PATH)
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
PIP := "$(VENV)/bin/python" -m pip install --quiet

.PHONY: demo test lint setup benchmark-setup clean

demo: setup
	"$(VENV)/bin/ndt-loc" demo --live

test: lint
	"$(VENV)/bin/python" -m ndt_loc.evaluation.warm_up
	"$(VENV)/bin/python" -m pytest -n 2 --dist worksteal

lint: setup
	$(PIP) -r requirements/test.txt
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/mypy"
	"$(VENV)/bin/lint-imports"

setup:
	@# Without python3-venv, making the environment fails after its python and before its pip.
	@test -x "$(VENV)/bin/pip" || $(PYTHON) -m venv $(VENV_OPTIONS) "$(VENV)"
	@cat setup.py requirements/*.txt | cmp -s - "$(VENV)/installed" || { \
		echo "Installing into $(VENV)" && $(PIP) -e . $(ROS_REQUIREMENTS) && \
		cat setup.py requirements/*.txt > "$(VENV)/installed"; }
	@"$(VENV)/bin/python" -m ndt_loc.ros_setup.interfaces

benchmark-setup: setup
	$(PIP) -e ".[benchmarks]"

clean:
	rm -rf .venv .venv-* build demo_output *.egg-info
