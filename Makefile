PYTHON ?= python3
VENV ?= .venv
ROS_VENV ?= .venv-ros
BIN = $(VENV)/bin
# Where PyPI's torch is a CUDA build, this index gives the small CPU one:
# make test TORCH="torch --index-url https://download.pytorch.org/whl/cpu"
TORCH ?= torch==2.13.0
# The tests import a small part of what they install, and Python compiles that part itself.
INSTALL = install -q --no-compile
PYTEST = OMP_NUM_THREADS=1 nice -n 19 $(BIN)/pytest -n 2 --dist loadfile
unexport PYTHONDONTWRITEBYTECODE
UNPACK = $(wildcard ../shared/data/unpack.py)
export LEARNED_ODOM_DATA ?= $(if $(UNPACK),$(abspath $(VENV)/data))
export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST

.PHONY: demo check test lint kernels data test-python test-ros benchmark reference

demo: $(VENV)/.runtime
	$(BIN)/learned-odom demo --out demo

# The quick part of `test`. It needs no ROS, browser or real recordings.
check:
	$(MAKE) -j2 --output-sync lint kernels
	$(PYTEST) -m "not slow"

# The ROS tests run in real time and often wait. The others take only what those leave.
test:
	$(MAKE) -j2 --output-sync lint kernels data $(ROS_VENV)/.ready $(VENV)/.browser
	$(MAKE) -j2 --output-sync test-python test-ros

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Done once here, these two are not repeated by each test process.
kernels: $(VENV)/.development
	$(BIN)/learned-odom doctor

data: $(VENV)/.development
	$(if $(UNPACK),$(BIN)/python $(UNPACK) "$(LEARNED_ODOM_DATA)")

test-python: $(VENV)/.browser data
	$(PYTEST)

test-ros: $(ROS_VENV)/.ready data
	$(ROS_VENV)/bin/python -m pytest test/ros

# Only the `ros` suite needs the ROS environment, which can run the other suites too.
BENCHMARK_VENV = $(if $(filter ros,$(ARGS)),$(ROS_VENV),$(VENV))
benchmark: data $(if $(filter ros,$(ARGS)),$(ROS_VENV)/.ready)
	$(BENCHMARK_VENV)/bin/python -m benchmarks $(ARGS)

reference: $(VENV)/.runtime
	$(BIN)/python -m learned_odom.cli.reference

$(VENV)/.runtime: setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.development: $(VENV)/.runtime test/requirements.txt benchmarks/requirements.txt
	$(BIN)/pip $(INSTALL) $(TORCH)
	$(BIN)/pip $(INSTALL) -e '.[train,view,benchmark,formats]' -r test/requirements.txt
	$(BIN)/pip $(INSTALL) --no-deps 'ouster-sdk>=1,<2' -r benchmarks/requirements.txt
	touch $@

$(VENV)/.browser: $(VENV)/.development
	sh test/install_browser.sh $(BIN)
	touch $@

# It borrows the first environment's libraries, but not its learned_odom: the tests build their own.
PACKAGES = -c 'import sysconfig; print(sysconfig.get_path("purelib"))'
$(ROS_VENV)/.ready: $(VENV)/.development test/ros/requirements.txt test/ros/generate_messages.py
	$(PYTHON) -m venv $(ROS_VENV)
	$(BIN)/python $(PACKAGES) > "$$($(ROS_VENV)/bin/python $(PACKAGES))/libraries.pth"
	$(ROS_VENV)/bin/pip $(INSTALL) -r test/ros/requirements.txt
	$(ROS_VENV)/bin/python test/ros/generate_messages.py
	touch $@
