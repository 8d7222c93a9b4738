# make install and make uninstall. Both work from one list, so they cannot disagree.
# Nothing is put under /etc or /var: a second install cannot lose a gateway file or an outbox.

BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
# Set either of these to nothing to leave its systemd file out.
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
INSTALL ?= install

# $(call in_folder,MODE,FOLDER,FILES) and $(call in_tree,FOLDER,SOURCE_FOLDER) give entries of
# the form MODE:SOURCE:DESTINATION.
in_folder = $(foreach f,$3,$1:$f:$2/$(notdir $f))
in_tree = $(foreach f,$(if $(wildcard $2),$(shell find $2 -type f)),644:$f:$(f:$2/%=$1/%))

INSTALLED = \
	$(call in_folder,755,$(BINDIR),$(BUILD)/modbus-ipe $(BUILD)/modbus-ipe-sim) \
	$(call in_folder,644,$(DATADIR)/profiles,$(wildcard sdt/profiles/*.json)) \
	$(call in_folder,644,$(DATADIR)/schema,sdt/schema/profile.schema.json) \
	$(call in_folder,644,$(DATADIR)/schema,ipe/app/config/gateway.schema.json) \
	$(call in_folder,644,$(DATADIR),deploy/gateway.example.json) \
	$(call in_folder,644,$(DATADIR)/cse,$(wildcard deploy/cse/*.ini* deploy/cse/*.py)) \
	$(call in_folder,755,$(DATADIR)/cse,deploy/mn-cse/setup-cse) \
	$(call in_folder,644,$(DATADIR)/cse,deploy/mn-cse/modbus-ipe-cse.service) \
	644:tests/requirements-demo.txt:$(DATADIR)/cse/requirements.txt \
	$(call in_folder,755,$(DATADIR)/raspberry-pi,deploy/raspberry-pi/setup-hat) \
	$(call in_folder,755,$(DATADIR)/nginx,deploy/nginx/setup-web) \
	$(call in_folder,644,$(DATADIR)/nginx,deploy/nginx/site.conf.in) \
	$(call in_folder,644,$(DATADIR)/monitoring,$(wildcard deploy/monitoring/*)) \
	$(call in_tree,$(DATADIR)/dashboard,dashboard/www) \
	$(call in_folder,644,$(MANDIR)/man1,$(wildcard docs/modbus-ipe*.1)) \
	644:deploy/completion/modbus-ipe.bash:$(COMPLETIONDIR)/modbus-ipe \
	$(if $(UNITDIR),644:$(BUILD)/modbus-ipe.service:$(UNITDIR)/modbus-ipe.service) \
	$(if $(SYSUSERSDIR),644:deploy/systemd/modbus-ipe.sysusers:$(SYSUSERSDIR)/modbus-ipe.conf)

entry_field = $(word $2,$(subst :, ,$1))
define install_entry
$(INSTALL) -D -m $(call entry_field,$1,1) $(call entry_field,$1,2) \
	'$(DESTDIR)$(call entry_field,$1,3)'

endef

remove_empty_folders = [ ! -d '$(DESTDIR)$1' ] || \
	find '$(DESTDIR)$1' -depth -type d -exec rmdir --ignore-fail-on-non-empty {} \;

$(BUILD)/%.service: deploy/systemd/%.service.in FORCE
	@mkdir -p $(@D)
	@rm -f $@
	sed 's|@BINDIR@|$(BINDIR)|g' $< > $@

.PHONY: install uninstall
install: all $(BUILD)/modbus-ipe.service
	$(foreach entry,$(INSTALLED),$(call install_entry,$(entry)))

uninstall:
	rm -f $(foreach entry,$(INSTALLED),'$(DESTDIR)$(call entry_field,$(entry),3)')
	$(call remove_empty_folders,$(DATADIR))

# The bridge is installed apart, after `make bridge`. An unpacked open62541 goes with it, and so do
# its licences and the note on where its source is.
BRIDGE_DATADIR ?= $(PREFIX)/share/ipe-bridge
BRIDGE_LIBDIR = $(BINDIR)/../lib/ipe-bridge
UNPACKED_LIBRARIES = $(if $(UNPACKED_OPEN62541),$(wildcard $(addprefix $(UNPACKED_LIBDIR), \
	libopen62541.so.1.4 libmbedx509.so.7 libmbedcrypto.so.16)))
BRIDGE_INSTALLED = \
	$(call in_folder,755,$(BINDIR),$(BUILD)/ipe-bridge) \
	$(call in_folder,644,$(BRIDGE_LIBDIR),$(UNPACKED_LIBRARIES)) \
	$(call in_tree,$(BRIDGE_DATADIR)/third-party,$(OPEN62541_DIR)/third-party) \
	$(call in_folder,644,$(BRIDGE_DATADIR),deploy/bridge.example.json) \
	$(call in_folder,644,$(BRIDGE_DATADIR)/schema,bridge/app/bridge.schema.json) \
	$(call in_folder,644,$(BRIDGE_DATADIR)/schema,ipe/app/config/gateway.schema.json) \
	$(call in_folder,644,$(BRIDGE_DATADIR)/lwm2m,$(wildcard deploy/lwm2m/*.xml)) \
	$(call in_folder,644,$(MANDIR)/man1,docs/ipe-bridge.1) \
	644:deploy/completion/ipe-bridge.bash:$(COMPLETIONDIR)/ipe-bridge \
	$(if $(UNITDIR),644:$(BUILD)/ipe-bridge.service:$(UNITDIR)/ipe-bridge.service) \
	$(if $(SYSUSERSDIR),644:deploy/systemd/ipe-bridge.sysusers:$(SYSUSERSDIR)/ipe-bridge.conf)

.PHONY: install-bridge uninstall-bridge
install-bridge: bridge-program $(BUILD)/ipe-bridge.service
	$(foreach entry,$(BRIDGE_INSTALLED),$(call install_entry,$(entry)))

uninstall-bridge:
	rm -f $(foreach entry,$(BRIDGE_INSTALLED),'$(DESTDIR)$(call entry_field,$(entry),3)')
	$(call remove_empty_folders,$(BRIDGE_DATADIR))
	$(call remove_empty_folders,$(BRIDGE_LIBDIR))
