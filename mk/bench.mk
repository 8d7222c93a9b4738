# make bench        measures the gateway beside the paper and its peers; PARTS='cycle write' picks
#                   some. It takes about 16 minutes, and wants an otherwise idle machine.
# make bench-docs   puts the last run's tables and charts into docs/performance.md

BENCH := $(BUILD)/bench
BENCH_MICRO := $(BUILD)/tests/bench/micro
BENCH_CLIENT := $(BUILD)/tests/bench/opcua_client
BENCH_LWM2M_PLANT := $(BUILD)/tests/bench/lwm2m_plant
BENCH_RESULTS ?= $(BENCH)/results.json
BENCH_PEERS ?= $(BENCH)/peers
BENCH_PYTHON = PYTHONPATH=tests:tests/system BENCH_PEERS='$(BENCH_PEERS)' \
	MODBUS_IPE=$(BUILD)/modbus-ipe MODBUS_IPE_SIM=$(BUILD)/modbus-ipe-sim IPE_BRIDGE=$(BUILD)/ipe-bridge \
	BENCH_LWM2M_PLANT=$(BENCH_LWM2M_PLANT) \
	BENCH_PROGRAMS=$(BUILD)/tests/bench BENCH_MICRO=$(BENCH_MICRO) BENCH_CLIENT=$(BENCH_CLIENT) $(PYTHON)

# Their MQTT libraries have one name, so they cannot share an environment.
BENCH_PEER_STAMPS := $(patsubst %,$(BENCH_PEERS)/%/installed,modpoll thingsboard-gateway)
$(BENCH_PEER_STAMPS): $(BENCH_PEERS)/%/installed: tests/bench/requirements-%.txt | deps-bench
	python3 -m venv --clear $(@D)
	$(@D)/bin/pip install -q --disable-pip-version-check -r $<
	touch $@

$(BENCH_MICRO): %: %.o $(BUILD)/tests/unit/hw_profile.o $(BUILD)/tests/unit/hw_wire.o $(ARCHIVES)
	$(LINK)

# A gateway without its outputs, a day of the history's writing, and a master that only polls.
BENCH_GATEWAY_PROGRAMS := $(addprefix $(BUILD)/tests/bench/,no_outputs history_day bare_master)
$(BUILD)/tests/bench/no_outputs: $(BUILD)/ipe/app/main.o
$(BENCH_GATEWAY_PROGRAMS): %: %.o $(ARCHIVES)
	$(CC) $(IPE_CFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o,$^) $(ARCHIVES) $(IPE_LDLIBS) $(LDLIBS)

$(BENCH_CLIENT).o $(BENCH_LWM2M_PLANT).o: private IPE_CPPFLAGS += $(BRIDGE_CPPFLAGS)
$(BENCH_CLIENT) $(BENCH_LWM2M_PLANT): private IPE_LDLIBS += $(BRIDGE_LDLIBS)
$(BENCH_CLIENT) $(BENCH_LWM2M_PLANT): %: %.o $(call archives,base)
	$(LINK)

.PHONY: bench bench-docs
bench: deps-bridge deps-demo deps-bench $(if $(filter cycle footprint,$(or $(PARTS),cycle)),$(BENCH_PEER_STAMPS))
	+@$(MAKE) -s $(SUBMAKE_FLAGS) all bridge-program $(BENCH_MICRO) $(BENCH_GATEWAY_PROGRAMS) $(BENCH_CLIENT) \
		$(BENCH_LWM2M_PLANT)
	@$(BENCH_PYTHON) -m bench.run --folder $(BENCH)/run --results $(BENCH_RESULTS) $(PARTS)

bench-docs: deps-bench
	@$(BENCH_PYTHON) -m bench.publish $(BENCH_RESULTS)
