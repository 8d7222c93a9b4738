# make test           the unit tests, plain and under sanitizers, then the system tests
# make test-unit      only the former
# make test-system    only the latter; PYTEST_FLAGS='-k write' picks some
# make test-asan      the system tests against a gateway built with ASan and UBSan
# make test-tsan      likewise with TSan

PYTEST_FLAGS ?= -n 4

ASAN_BUILD = BUILD=$(BUILD)-asan CFLAGS='-O1 -g' \
	SANITIZE='-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer'
TSAN_BUILD = BUILD=$(BUILD)-tsan CFLAGS='-O1 -g' SANITIZE=-fsanitize=thread
TEST_MAKE = $(MAKE) -s $(SUBMAKE_FLAGS) WERROR=1

# A test is threaded if its program can start a thread, itself or through a library.
THREADED_TESTS = $(shell nm -uA $(UNIT_PROGRAMS) \
	| sed -nE 's,^$(BUILD)/([^:]*):.* (pthread_create|MHD_start_daemon|MQTTAsync_create).*,\1,p' \
	| sort -u)
TSAN_PROGRAMS = $(addprefix $(BUILD)-tsan/,$(THREADED_TESTS))
PLAIN_PROGRAMS = $(UNIT_PROGRAMS) $(BRIDGE_UNIT_PROGRAMS)
ALL_UNIT_PROGRAMS = $(PLAIN_PROGRAMS) $(PLAIN_PROGRAMS:$(BUILD)/%=$(BUILD)-asan/%) $(TSAN_PROGRAMS)

# $(call run_tests,build of the gateway,unit programs,build of the bridge if it is not the plain one)
run_tests = MODBUS_IPE="$${MODBUS_IPE:-$1/modbus-ipe}" \
	MODBUS_IPE_SIM="$${MODBUS_IPE_SIM:-$(BUILD)/modbus-ipe-sim}" \
	IPE_BRIDGE="$${IPE_BRIDGE:-$(or $3,$(BUILD))/ipe-bridge}" \
	$(PYTHON) tests/run_tests.py $2 --pytest $(PYTEST_FLAGS)

.PHONY: test test-unit test-system test-asan test-tsan plain-test-builds unit-builds

test: deps-test
	+@$(MAKE) --no-print-directory run-all-tests

test-unit: deps-unit
	+@$(MAKE) --no-print-directory run-unit-tests

test-system: deps-test
	+@$(TEST_MAKE) all bridge-program
	@$(call run_tests,$(BUILD))

test-asan: deps-test
	+@$(TEST_MAKE) all bridge-program && $(TEST_MAKE) $(ASAN_BUILD) all bridge-program
	@$(call run_tests,$(BUILD)-asan,,$(BUILD)-asan)

test-tsan: deps-test
	+@$(TEST_MAKE) all bridge-program && $(TEST_MAKE) $(TSAN_BUILD) all
	@$(call run_tests,$(BUILD)-tsan)

# These are separate steps because THREADED_TESTS looks into what the first has built.
.PHONY: run-all-tests run-unit-tests
plain-test-builds:
	@echo 'Building the tests'
	+@$(TEST_MAKE) all bridge-program unit-programs bridge-unit-programs

unit-builds: plain-test-builds
	+@$(TEST_MAKE) $(ASAN_BUILD) unit-programs bridge-unit-programs
	+@$(TEST_MAKE) $(TSAN_BUILD) $(BUILD)-tsan/libunit.a $(TSAN_PROGRAMS)

run-all-tests: unit-builds
	@$(call run_tests,$(BUILD),$(ALL_UNIT_PROGRAMS))

run-unit-tests: unit-builds
	@python3 tests/run_tests.py $(ALL_UNIT_PROGRAMS)
