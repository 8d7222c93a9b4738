# make demo    simulated slaves, a broker, an MN-CSE, the gateway and the dashboard, until Ctrl-C
# make demo-bridge    the same with the bridge
# DEVICE=FILE adds a simulated device of your own, from a register table or a profile.

CSE_PORT ?= 8081
GATEWAY_PORT ?= 8090
DASHBOARD_PORT ?= 8000
# Not 1883, where Debian starts a broker of its own as soon as Mosquitto is installed.
BROKER_PORT ?= 1884
OPCUA_PORT ?= 4840
DEMO_DIR ?= $(BUILD)/demo
# Not taken from the environment, where so common a name may mean something else.
DEVICE =

.PHONY: demo demo-build demo-bridge demo-bridge-build
demo-build: deps-demo
	@echo 'Building'
	+@$(MAKE) -s $(SUBMAKE_FLAGS) all

demo-bridge-build: deps-demo-bridge
	@echo 'Building'
	+@$(MAKE) -s $(SUBMAKE_FLAGS) all bridge-program

demo: demo-build
demo-bridge: demo-bridge-build
demo demo-bridge:
	@exec env PYTHONPATH=tests/system MODBUS_IPE="$${MODBUS_IPE:-$(BUILD)/modbus-ipe}" \
		MODBUS_IPE_SIM="$${MODBUS_IPE_SIM:-$(BUILD)/modbus-ipe-sim}" \
		IPE_BRIDGE="$${IPE_BRIDGE:-$(BUILD)/ipe-bridge}" \
		$(PYTHON) -u deploy/demo/demo.py '$(DEMO_DIR)' --cse-port '$(CSE_PORT)' \
		--gateway-port '$(GATEWAY_PORT)' --broker-port '$(BROKER_PORT)' \
		--dashboard-port '$(DASHBOARD_PORT)' $(if $(filter demo-bridge,$@),--opcua-port '$(OPCUA_PORT)') \
		$(if $(DEVICE),--device '$(DEVICE)')
