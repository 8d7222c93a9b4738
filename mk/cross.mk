# make cross-arm64, cross-armhf   the package for Debian $(SUITE); its unit tests run under qemu-user
# make test-arm64, test-armhf     that, then its program end to end under qemu-user
# make test-bridge-arm64, -armhf  likewise for the bridge's package, with a native gateway
# make check-musl                 compiles the sources against musl

CROSS_ARCHES := arm64 armhf
OLDEST_PI_CPU_arm64 := cortex-a53
OLDEST_PI_CPU_armhf := cortex-a7
CROSS_TESTS ?= tests/packaging/test_main_job.py
CROSS_BRIDGE_TESTS ?= tests/system/test_bridge_modbus.py tests/system/test_bridge_security.py \
	-k 'typed_variables or watches_and_switches_a_slave or history_survives or only_encrypted'

.PHONY: $(CROSS_ARCHES:%=cross-%) $(CROSS_ARCHES:%=test-%) check-musl
$(CROSS_ARCHES:%=cross-%): cross-%:
	$(BUILD_DEB) $(DIST)/$(SUITE) $(VERSION) $(SUITE) $*

$(CROSS_ARCHES:%=test-%): test-%: cross-% native-test-tools
	rm -rf $(DIST)/$(SUITE)/$*
	dpkg-deb --extract $(call deb_file,$*) $(DIST)/$(SUITE)/$*
	QEMU_LD_PREFIX=$(call build_root,$*) QEMU_CPU=$(OLDEST_PI_CPU_$*) \
		MODBUS_IPE=$(DIST)/$(SUITE)/$*/usr/bin/modbus-ipe \
		$(PACKAGING_PYTEST) $(CROSS_TESTS)

.PHONY: $(CROSS_ARCHES:%=test-bridge-%)
$(CROSS_ARCHES:%=test-bridge-%): test-bridge-%: native-test-tools
	+$(MAKE) --no-print-directory deb-bridge ARCH=$*
	rm -rf $(DIST)/$(SUITE)/bridge-$*
	dpkg-deb --extract $(DIST)/$(SUITE)/ipe-bridge_$(VERSION)_$*.deb $(DIST)/$(SUITE)/bridge-$*
	QEMU_LD_PREFIX=$$(PACKAGING=debian-bridge deploy/roots/make-build-root.sh $(SUITE) $*) \
		QEMU_CPU=$(OLDEST_PI_CPU_$*) MODBUS_IPE=$(BUILD)/modbus-ipe \
		IPE_BRIDGE=$(DIST)/$(SUITE)/bridge-$*/usr/bin/ipe-bridge \
		$(PACKAGING_PYTEST) $(CROSS_BRIDGE_TESTS)

# Only the kernel's and the libraries' headers are lent to musl-gcc, so none of glibc's can stand
# in. The libraries themselves are built for glibc, so nothing is linked.
MUSL_BUILD = $(BUILD)-musl
MUSL_HEADERS = linux asm asm-generic curl cjson modbus sqlite3.h microhttpd.h expat*.h MQTT*.h \
	minizip zlib.h zconf.h yaml.h

check-musl:
	@command -v musl-gcc >/dev/null || { echo 'run: apt-get install musl-tools' >&2; exit 1; }
	@mkdir -p $(MUSL_BUILD)/include
	@ln -sfn -t $(MUSL_BUILD)/include $(wildcard $(foreach header,$(MUSL_HEADERS), \
		/usr/include/$(header) /usr/include/$(shell $(CC) -print-multiarch)/$(header)))
	+$(MAKE) -s $(SUBMAKE_FLAGS) BUILD=$(MUSL_BUILD) CC=musl-gcc WERROR=1 \
		PACKAGE_CFLAGS='$(addprefix -isystem $(MUSL_BUILD)/include/,. cjson modbus minizip)' \
		$(SOURCES:%.c=$(MUSL_BUILD)/%.o)
