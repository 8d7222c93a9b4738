################################################################################
#
# modbus-ipe
#
################################################################################

MODBUS_IPE_SITE = $(BR2_EXTERNAL_MODBUS_IPE_PATH)/../..
MODBUS_IPE_SITE_METHOD = local
MODBUS_IPE_LICENSE = MIT
MODBUS_IPE_LICENSE_FILES = LICENSE
MODBUS_IPE_DEPENDENCIES = \
	host-pkgconf \
	cjson \
	expat \
	libyaml \
	minizip-zlib \
	libcurl \
	libmicrohttpd \
	libmodbus \
	paho-mqtt-c \
	sqlite \
	zlib

# A local site is copied whole, so keep out what was built for the host.
MODBUS_IPE_OVERRIDE_SRCDIR_RSYNC_EXCLUSIONS = \
	--exclude='/build*' \
	--exclude=/.venv \
	--exclude=node_modules

MODBUS_IPE_MAKE_OPTS = $(TARGET_CONFIGURE_OPTS) BUILD=build PREFIX=/usr

MODBUS_IPE_GATEWAY_FILE = \
	$(or $(call qstrip,$(BR2_PACKAGE_MODBUS_IPE_GATEWAY_FILE)),$(@D)/deploy/gateway.example.json)

define MODBUS_IPE_BUILD_CMDS
	$(TARGET_MAKE_ENV) $(MAKE) -C $(@D) $(MODBUS_IPE_MAKE_OPTS)
endef

# The unit is left out here, and installed below for systemd only.
define MODBUS_IPE_INSTALL_TARGET_CMDS
	$(TARGET_MAKE_ENV) $(MAKE) -C $(@D) $(MODBUS_IPE_MAKE_OPTS) \
		DESTDIR=$(TARGET_DIR) UNITDIR= SYSUSERSDIR= install
	$(RM) -r $(TARGET_DIR)/usr/share/modbus-ipe/raspberry-pi
	$(INSTALL) -D -m 0640 $(MODBUS_IPE_GATEWAY_FILE) \
		$(TARGET_DIR)/etc/modbus-ipe/gateway.json
endef

define MODBUS_IPE_INSTALL_INIT_SYSV
	$(INSTALL) -D -m 0755 $(MODBUS_IPE_PKGDIR)/S90modbus-ipe \
		$(TARGET_DIR)/etc/init.d/S90modbus-ipe
	$(INSTALL) -D -m 0755 $(MODBUS_IPE_PKGDIR)/supervise \
		$(TARGET_DIR)/usr/libexec/modbus-ipe/supervise
endef

define MODBUS_IPE_INSTALL_INIT_SYSTEMD
	$(INSTALL) -D -m 0644 $(@D)/build/modbus-ipe.service \
		$(TARGET_DIR)/usr/lib/systemd/system/modbus-ipe.service
endef

define MODBUS_IPE_USERS
	modbus-ipe -1 modbus-ipe -1 * /var/lib/modbus-ipe - dialout Modbus to oneM2M gateway
endef

define MODBUS_IPE_PERMISSIONS
	/etc/modbus-ipe/gateway.json f 640 root modbus-ipe - - - - -
endef

$(eval $(generic-package))
