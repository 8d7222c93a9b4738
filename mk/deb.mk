# make deb                        the packages of both programs, for this machine
# make deb-bookworm, deb-trixie   both for that Debian release, in build roots
# make deb-bridge                 only the bridge's, for Debian $(SUITE); ARCH=arm64 for a Pi
# Each build runs the unit tests and lintian.
#
# These boot a clean Debian $(SUITE) in a container, and need root, mmdebstrap and systemd-container:
# make test-deb       follows docs/install.md with both packages
# make test-upgrade   upgrades a running site from the package of release 0.1.0
# make test-source    installs the gateway from HEAD's source, as docs/install.md says
# make test-readme    follows the README, in a clone of HEAD
# `make -o deb-$(SUITE) ...` takes the packages as they are. PACKAGING_FLAGS go to pytest.

DIST ?= build-dist
SUITE ?= trixie
OLD_VERSION := 0.1.0
OLD_COMMIT := ac9393c

# The package's build takes its flags from dpkg, not from this make.
PLAIN_ENV = env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL -u BUILD -u DESTDIR
BUILD_DEB = $(PLAIN_ENV) deploy/debian/build.sh
BUILD_BRIDGE_DEB = PACKAGING=debian-bridge $(BUILD_DEB)
NATIVE_ARCH = $(shell dpkg --print-architecture)
# $(call deb_file,ARCH) and $(call build_root,ARCH), the latter for a shell to expand
deb_file = $(abspath $(DIST))/$(SUITE)/modbus-ipe_$(VERSION)_$1.deb
build_root = $$(deploy/roots/make-build-root.sh $(SUITE) $1)
PACKAGING_PYTEST = MODBUS_IPE_SIM=$(BUILD)/modbus-ipe-sim $(PYTHON) -m pytest

.PHONY: deb deb-bookworm deb-trixie deb-bridge deb-old
deb: deps-deb
	$(BUILD_DEB) $(DIST) $(VERSION)
	$(BUILD_BRIDGE_DEB) $(DIST) $(VERSION)

deb-bookworm deb-trixie: deb-%:
	$(BUILD_DEB) $(DIST)/$* $(VERSION) $* $(NATIVE_ARCH)
	$(BUILD_BRIDGE_DEB) $(DIST)/$* $(VERSION) $* $(NATIVE_ARCH)

deb-bridge:
	$(BUILD_BRIDGE_DEB) $(DIST)/$(SUITE) $(VERSION) $(SUITE) $(or $(ARCH),$(NATIVE_ARCH))

# Built once, by that release's own scripts.
OLD_DIST = $(DIST)/$(OLD_VERSION)/$(SUITE)
deb-old: $(OLD_DIST)
$(OLD_DIST):
	rm -rf $@.source
	mkdir -p $@.source
	git archive --output=$@.source/tar $(OLD_COMMIT)
	tar --extract --directory=$@.source --file=$@.source/tar
	DEB_BUILD_OPTIONS="nocheck $$DEB_BUILD_OPTIONS" $(PLAIN_ENV) \
		$@.source/deploy/debian/build.sh $@ $(OLD_VERSION) $(SUITE) $(NATIVE_ARCH)
	rm -r $@.source

# $(call test_in_clean_root,NAME)
test_in_clean_root = SUITE=$(SUITE) VERSION=$(VERSION) DEBS=$(abspath $(DIST))/$(SUITE) \
	OLD_DEBS=$(abspath $(OLD_DIST)) \
	$(PACKAGING_PYTEST) -x tests/packaging/test_$1.py $(PACKAGING_FLAGS)

.PHONY: test-deb test-upgrade test-source test-readme native-test-tools run-plain-unit-tests
test-deb: deb-$(SUITE) native-test-tools
	$(call test_in_clean_root,deb)

test-upgrade: deb-$(SUITE) deb-old native-test-tools
	$(call test_in_clean_root,upgrade)

test-source: native-test-tools
	$(call test_in_clean_root,source)

test-readme: deps-test
	$(call test_in_clean_root,readme) --capture=no

native-test-tools: deps-test
	+@$(MAKE) -s $(SUBMAKE_FLAGS) all

# For a package's build, which may install nothing and has neither Python nor sanitizers.
run-plain-unit-tests: unit-programs
	@failed=; for test in $(UNIT_PROGRAMS); do $$test || failed="$$failed $$test"; done; \
		[ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }
