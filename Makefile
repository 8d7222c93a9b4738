# Builds the gateway and its simulator. Every other job has its own file in mk/.

VERSION := 0.2.0
BUILD ?= build
PREFIX ?= /usr/local
DATADIR ?= $(PREFIX)/share/modbus-ipe
PKG_CONFIG ?= pkg-config
CFLAGS ?= -O2 -g

# Packagers replace CFLAGS and LDFLAGS, so what the code cannot do without is kept apart.
PACKAGES := libmodbus libcjson sqlite3 libcurl libmicrohttpd expat minizip yaml-0.1 zlib
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla
IPE_CPPFLAGS = -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DIPE_VERSION='"$(VERSION)"' \
	-DIPE_DATADIR='"$(DATADIR)"' $(PACKAGE_CFLAGS)
IPE_CFLAGS = -std=c11 -pthread $(WARNINGS) $(if $(WERROR),-Werror) $(SANITIZE)
IPE_LDLIBS = -Wl,--as-needed $(PACKAGE_LIBS) -lpaho-mqtt3as -lm
PACKAGE_CFLAGS := $(shell $(PKG_CONFIG) --cflags $(PACKAGES) 2>/dev/null)
PACKAGE_LIBS := $(shell $(PKG_CONFIG) --libs $(PACKAGES) 2>/dev/null)

# Expanded by the compile rule only, so that targets such as clean work without the libraries.
NEED_PACKAGES = $(if $(PACKAGE_LIBS),,$(error $(PKG_CONFIG) does not find all of $(PACKAGES); \
	install their development files, as docs/install.md shows))

# One archive for each folder. A folder comes before those that it uses, as the linker needs.
FOLDERS := ipe/app ipe/modbus ipe/ae ipe/onem2m cache hw sdt base
archives = $(patsubst %,$(BUILD)/%.a,$1)
ARCHIVES := $(call archives,$(FOLDERS))
MAINS := ipe/app/main.c hw/sim/main.c
SOURCES := $(sort $(shell find $(FOLDERS) -name '*.c'))
OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(filter-out $(MAINS),$(SOURCES)))
LINK = $(CC) $(IPE_CFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(IPE_LDLIBS) $(LDLIBS)

.PHONY: all clean FORCE
all: $(BUILD)/modbus-ipe $(BUILD)/modbus-ipe-sim

$(BUILD)/modbus-ipe: $(BUILD)/ipe/app/main.o $(ARCHIVES)
	$(LINK)

$(BUILD)/modbus-ipe-sim: $(BUILD)/hw/sim/main.o $(call archives,hw sdt base)
	$(LINK)

# "q" appends, so that files of one name in different folders are all kept.
$(foreach f,$(FOLDERS),$(eval $(call archives,$f): $(filter $(BUILD)/$f/%,$(OBJECTS))))
$(ARCHIVES):
	rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/%.o: %.c
	@$(NEED_PACKAGES)mkdir -p $(@D)
	$(CC) $(IPE_CPPFLAGS) $(CPPFLAGS) $(IPE_CFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# Rewritten only when a compiled-in value changes, so that `make install` with another PREFIX
# than the build's recompiles the few files that hold it.
$(BUILD)/compiled-in: FORCE
	@mkdir -p $(@D)
	@echo '$(VERSION) $(DATADIR)' | cmp -s - $@ || echo '$(VERSION) $(DATADIR)' > $@
$(patsubst %.c,$(BUILD)/%.o,$(shell grep -lE 'IPE_(VERSION|DATADIR)' $(SOURCES))): \
	$(BUILD)/compiled-in

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD) -type f -name '*.d' 2>/dev/null)
