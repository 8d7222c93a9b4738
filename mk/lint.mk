# make lint      every check of the sources
# make format    lays them out as lint wants
# Both take FILES='hw/sim tests/system/conftest.py' to look at only those files and folders.

FILES ?= .
LINT_FILES = $(wildcard $(shell git ls-files --cached --others --exclude-standard -- $(FILES)))
LINT_C = $(filter %.c %.h,$(LINT_FILES))
LINT_PYTHON = $(filter %.py,$(LINT_FILES))
LINT_TYPED = $(filter-out tests/system/test_% tests/system/lwm2m/test_% %/conftest.py,$(LINT_PYTHON))
LINT_JS = $(filter dashboard/%.js,$(LINT_FILES))
LINT_SHELL = $(shell awk 'FNR == 1 { if (/^\043!.*[\/ ](ba)?sh( |$$)/ || FILENAME ~ /\.sh$$/) \
	print FILENAME; nextfile }' $(LINT_FILES) /dev/null)

LINTERS := $(addprefix lint-,format includes python shell js tidy)
.PHONY: lint format $(LINTERS)

lint: deps-lint
	@test -n '$(firstword $(LINT_FILES))' || { echo 'git knows no files in $(FILES)' >&2; exit 2; }
	+@$(MAKE) -s -k --no-print-directory $(LINTERS)
	@echo 'lint: clean'

lint-format:
	$(if $(LINT_C),$(VENV)/bin/clang-format --dry-run --Werror $(LINT_C))

lint-includes:
	$(PYTHON) tests/check_includes.py .

# Without carets, clang does not count the warnings that it hides in system headers. The analyzer
# follows a function's paths for a third as long as it would, which keeps CI within its time.
TIDY_FLAGS = $(IPE_CPPFLAGS) $(BRIDGE_CPPFLAGS) -std=c11 $(WARNINGS) -fno-caret-diagnostics \
	-Xclang -analyzer-config -Xclang max-nodes=75000

lint-tidy:
	printf '%s\n' $(filter %.c,$(LINT_C)) | xargs -r -P $(JOBS) -I {} \
		clang-tidy --quiet {} -- $(TIDY_FLAGS)

lint-python:
	$(if $(LINT_PYTHON),$(VENV)/bin/ruff format -q --diff $(LINT_PYTHON))
	$(if $(LINT_PYTHON),$(VENV)/bin/ruff check -q $(LINT_PYTHON))
	$(if $(LINT_TYPED),$(VENV)/bin/mypy --no-error-summary $(LINT_TYPED))

lint-shell:
	$(if $(LINT_SHELL),shellcheck $(LINT_SHELL))

lint-js:
	$(if $(LINT_JS),node_modules/.bin/eslint --max-warnings 0 $(LINT_JS))
	$(if $(LINT_JS),node_modules/.bin/tsc --project tsconfig.json)

format: deps-lint
	@$(if $(LINT_C),$(VENV)/bin/clang-format -i $(LINT_C))
	@$(if $(LINT_PYTHON),$(VENV)/bin/ruff check -q --select I --fix $(LINT_PYTHON))
	@$(if $(LINT_PYTHON),$(VENV)/bin/ruff format -q $(LINT_PYTHON))
