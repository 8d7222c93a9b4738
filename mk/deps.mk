# Installing what a job lacks. pkg-config was asked before these run, so a job that depends on one
# must compile through a new $(MAKE).

VENV ?= .venv
PYTHON = $(VENV)/bin/python
JOBS ?= $(shell nproc)
SUBMAKE_FLAGS = --no-print-directory $(if $(findstring -j,$(MAKEFLAGS)),,-j$(JOBS))

DEPS_TARGETS := $(addprefix deps-,build bridge deb demo demo-bridge unit test lint fuzz bench)
.PHONY: $(DEPS_TARGETS)
$(DEPS_TARGETS): deps-%:
	@VENV='$(VENV)' deploy/install-deps $*
