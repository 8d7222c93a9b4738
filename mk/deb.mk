# make deb                        the package for this machine
# make deb-bookworm, deb-trixie   the package for that Debian release, in a build root
# make deb-bridge                 the bridge's package for Debian 13; ARCH=arm64 for a Pi
# make test-deb                   installs, upgrades and purges deb-$(SUITE) in a copy of its root
# Each build runs the unit tests and lintian. See docs/install.md.

DIST ?= build-dist
SUITE ?= trixie

# The package's build takes its flags from dpkg, not from this make.
BUILD_DEB = env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL -u BUILD -u DESTDIR deploy/debian/build.sh
NATIVE_ARCH = $(shell dpkg --print-architecture)
# $(call deb_file,ARCH) and $(call build_root,ARCH), the latter for a shell to expand
deb_file = $(abspath $(DIST))/$(SUITE)/modbus-ipe_$(VERSION)_$1.deb
build_root = $$(deploy/roots/make-build-root.sh $(SUITE) $1)
PACKAGING_PYTEST = MODBUS_IPE_SIM=$(BUILD)/modbus-ipe-sim $(PYTHON) -m pytest

.PHONY: deb deb-bookworm deb-trixie test-deb run-plain-unit-tests native-test-tools
deb:
	$(BUILD_DEB) $(DIST) $(VERSION)

deb-bookworm deb-trixie: deb-%:
	$(BUILD_DEB) $(DIST)/$* $(VERSION) $* $(NATIVE_ARCH)

test-deb: deb-$(SUITE) native-test-tools
	MODBUS_IPE=$(BUILD)/modbus-ipe DEB=$(call deb_file,$(NATIVE_ARCH)) \
		BUILD_ROOT=$(call build_root,$(NATIVE_ARCH)) $(PACKAGING_PYTEST) tests/packaging/test_deb.py

native-test-tools: deps-test
	+@$(MAKE) -s $(SUBMAKE_FLAGS) all

# For a package's build, which may install nothing and has neither Python nor sanitizers.
run-plain-unit-tests: unit-programs
	@failed=; for test in $(UNIT_PROGRAMS); do $$test || failed="$$failed $$test"; done; \
		[ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }

# Only Debian 13 and later have the bridge's OPC UA library.
.PHONY: deb-bridge
deb-bridge:
	PACKAGING=debian-bridge $(BUILD_DEB) $(DIST)/trixie $(VERSION) trixie $(or $(ARCH),$(NATIVE_ARCH))
