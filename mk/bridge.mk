# make bridge    builds ipe-bridge, after installing its libraries. Plain `make` needs none of them.
#
# Its unit tests are tests/unit/test_bridge_*.c, their support code is tests/unit/bridge_*.c, and
# its fuzzers are tests/fuzz/fuzz_bridge_*.c.

# Debian 12 has no open62541 1.4, so deploy/install-deps unpacks Debian 13's into this folder.
export OPEN62541_DIR ?= build-open62541
UNPACKED_OPEN62541 = $(abspath $(wildcard $(OPEN62541_DIR)/usr/lib/*/libopen62541.so))
UNPACKED_LIBDIR = $(dir $(UNPACKED_OPEN62541))
# Only the old kind of rpath also serves the libraries that open62541 loads.
UNPACKED_LDFLAGS = -L$(UNPACKED_LIBDIR) -Wl,-rpath-link,$(UNPACKED_LIBDIR) \
	-Wl,--disable-new-dtags,-rpath,'$$ORIGIN/../lib/ipe-bridge' $(BUILD_TREE_RPATH)
# A package sets this to nothing.
BUILD_TREE_RPATH = -Wl,-rpath,$(UNPACKED_LIBDIR)

# open62541 is linked by name, because the linker rejects what its pkg-config file says.
BRIDGE_PACKAGES := libcoap-3-gnutls gnutls
BRIDGE_CPPFLAGS = $(if $(UNPACKED_OPEN62541),-isystem $(OPEN62541_DIR)/usr/include) \
	$(shell $(PKG_CONFIG) --cflags $(BRIDGE_PACKAGES))
BRIDGE_LDLIBS = $(if $(UNPACKED_OPEN62541),$(UNPACKED_LDFLAGS)) -lopen62541 \
	$(shell $(PKG_CONFIG) --libs $(BRIDGE_PACKAGES))

BRIDGE_SOURCES := $(sort $(shell find bridge -name '*.c'))
BRIDGE_LIBRARY := $(BUILD)/libbridge.a
BRIDGE_UNIT_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(sort $(wildcard tests/unit/test_bridge_*.c)))
BRIDGE_UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/bridge_*.c))
BRIDGE_FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/fuzz_bridge_*.c))

$(BRIDGE_SOURCES:%.c=$(BUILD)/%.o) $(BRIDGE_UNIT_SUPPORT) $(BRIDGE_UNIT_PROGRAMS:=.o) \
	$(BRIDGE_FUZZERS:=.o): private IPE_CPPFLAGS += $(BRIDGE_CPPFLAGS)
$(BUILD)/ipe-bridge $(BRIDGE_UNIT_PROGRAMS) $(BRIDGE_FUZZERS): private IPE_LDLIBS += $(BRIDGE_LDLIBS)

$(patsubst %.c,$(BUILD)/%.o,$(shell grep -l IPE_VERSION $(BRIDGE_SOURCES))): $(BUILD)/compiled-in

$(BRIDGE_LIBRARY): $(patsubst %.c,$(BUILD)/%.o,$(filter-out bridge/app/main.c,$(BRIDGE_SOURCES)))
	rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/libbridge-unit.a: $(BRIDGE_UNIT_SUPPORT)
	rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/ipe-bridge: $(BUILD)/bridge/app/main.o $(BRIDGE_LIBRARY) \
	$(call archives,ipe/ae ipe/onem2m cache sdt base)
	$(LINK)

$(BRIDGE_UNIT_PROGRAMS): %: %.o $(BUILD)/libbridge-unit.a $(BRIDGE_LIBRARY) $(BUILD)/libunit.a $(ARCHIVES)
	$(LINK) $(shell $(PKG_CONFIG) --libs cmocka)

$(BRIDGE_FUZZERS): %: %.o $(BRIDGE_LIBRARY) $(ARCHIVES)
	$(LINK) -fsanitize=fuzzer

.PHONY: bridge bridge-program bridge-unit-programs run-bridge-unit-tests
bridge: deps-bridge
	+@$(MAKE) $(SUBMAKE_FLAGS) bridge-program

bridge-program: $(BUILD)/ipe-bridge

bridge-unit-programs: $(BRIDGE_UNIT_PROGRAMS)

# For a package's build, which has neither Python nor sanitizers.
run-bridge-unit-tests: bridge-unit-programs
	@set -e; for test in $(BRIDGE_UNIT_PROGRAMS); do $$test; done
