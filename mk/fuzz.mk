# make fuzz          runs each tests/fuzz/fuzz_NAME.c under libFuzzer for FUZZ_SECONDS
# make fuzz-NAME     runs one
# make fuzz-seeds    gives each only its seeds, so that CI notices one that the code has outgrown
# make fuzz-build    only builds them
#
# Seeds come from tests/fuzz/corpus/NAME/, and words from tests/fuzz/NAME.dict where that exists.
# What a run finds, crashes included, stays in the build folder.

FUZZ_SECONDS ?= 60
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(sort $(wildcard tests/fuzz/fuzz_*.c)))
FUZZ_TARGETS := $(FUZZ_NAMES:%=fuzz-%)
FUZZ_FOLDER = $(BUILD)-fuzz/tests/fuzz

$(filter-out $(BRIDGE_FUZZERS),$(FUZZ_NAMES:%=$(BUILD)/tests/fuzz/fuzz_%)): %: %.o $(ARCHIVES)
	$(LINK) -fsanitize=fuzzer

.PHONY: fuzz fuzz-seeds fuzz-build $(FUZZ_TARGETS)
fuzz: $(FUZZ_TARGETS)

fuzz-build: deps-fuzz
	+@$(MAKE) -s $(SUBMAKE_FLAGS) BUILD=$(BUILD)-fuzz CC=clang CFLAGS='-O1 -g' \
		SANITIZE='-fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all' \
		$(FUZZ_NAMES:%=$(FUZZ_FOLDER)/fuzz_%)

fuzz-seeds: fuzz-build
	@for name in $(FUZZ_NAMES); do \
		$(FUZZ_FOLDER)/fuzz_$$name tests/fuzz/corpus/$$name/* >$(FUZZ_FOLDER)/seeds.log 2>&1 \
			|| { cat $(FUZZ_FOLDER)/seeds.log; exit 1; }; \
	done; echo 'The fuzzers accept their seeds'

$(FUZZ_TARGETS): fuzz-%: fuzz-build
	@mkdir -p $(FUZZ_FOLDER)/$*
	$(FUZZ_FOLDER)/fuzz_$* -max_total_time=$(FUZZ_SECONDS) -timeout=20 -verbosity=0 \
		-print_final_stats=1 -artifact_prefix=$(FUZZ_FOLDER)/$*- \
		$(addprefix -dict=,$(wildcard tests/fuzz/$*.dict)) \
		$(FUZZ_FOLDER)/$* $(wildcard tests/fuzz/corpus/$*)
