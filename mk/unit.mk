# Unit tests: each tests/unit/test_*.c is one cmocka program, run from the project's root. The
# other C files there are support code that any of them may use. The bridge's are in mk/bridge.mk.

UNIT_FILES := $(filter-out tests/unit/test_bridge_% tests/unit/bridge_%,$(wildcard tests/unit/*.c))
UNIT_SOURCES := $(sort $(filter tests/unit/test_%,$(UNIT_FILES)))
UNIT_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(UNIT_SOURCES))
UNIT_SUPPORT := $(filter-out $(UNIT_SOURCES),$(UNIT_FILES))

$(BUILD)/libunit.a: $(patsubst %.c,$(BUILD)/%.o,$(UNIT_SUPPORT))
	rm -f $@
	$(AR) qcs $@ $^

$(UNIT_PROGRAMS): %: %.o $(BUILD)/libunit.a $(ARCHIVES)
	$(LINK) $(shell $(PKG_CONFIG) --libs cmocka)

.PHONY: unit-programs
unit-programs: $(UNIT_PROGRAMS)

ALLOCATION_TESTS := $(shell grep -rl --include='test_*.c' failing_allocation.h tests)
$(patsubst %.c,$(BUILD)/%,$(ALLOCATION_TESTS)): private IPE_LDLIBS += \
	$(foreach name,malloc calloc realloc strdup strndup vasprintf,-Xlinker --wrap=$(name))

# Its stand-ins for the client and the bus take the place of functions in the archives.
$(BUILD)/tests/unit/test_out_of_memory: private IPE_LDLIBS += -Wl,--allow-multiple-definition
