# Tests and fuzzing. Each sanitizer has a build folder of its own under $(BUILD).

UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(wildcard tests/unit/test_*.c))
DRIVERS := $(patsubst tests/system/programs/%.c,$(BUILD)/tests/%, \
	$(wildcard tests/system/programs/*.c))
PRELOADS := $(patsubst tests/system/preload/%.c,$(BUILD)/tests/%.so, \
	$(wildcard tests/system/preload/*.c))
FUZZERS := $(patsubst tests/fuzz/%.c,$(BUILD)/tests/%,$(wildcard tests/fuzz/fuzz_*.c))

# Tests of the library see its private names, fuzz_settings mbctl's, and all others the daemon's.
LIBRARY_TESTS := $(filter $(BUILD)/tests/test_lib_% %/fuzz_reply,$(UNIT_TESTS) $(FUZZERS))
$(BUILD)/obj/library.a: $(LIBRARY_OBJECTS)
$(BUILD)/obj/mbctl.a: $(call objects,$(filter-out %/main.c,$(call sources_in,client/mbctl)))
$(BUILD)/obj/support.a: $(call objects,$(wildcard tests/unit/support/*.c))
tested_by = $(if $(filter $(1),$(LIBRARY_TESTS)),$(BUILD)/obj/library.a $(PROTOCOL_ARCHIVE), \
	$(if $(filter %/fuzz_settings,$(1)),$(BUILD)/obj/mbctl.a $(PROTOCOL_ARCHIVE),$(DAEMON_ARCHIVES)))

$(UNIT_TESTS): $(BUILD)/tests/%: $(call objects,tests/unit/%.c tests/unit/main.c) \
		$(BUILD)/obj/support.a $$(call tested_by,$$@)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,check $(DAEMON_MODULES)) -o $@

$(filter-out %/fuzz_etcd,$(FUZZERS)): $(BUILD)/tests/%: $(call objects,tests/fuzz/%.c) $$(call tested_by,$$@)
	$(STEP)
	$(Q)$(LINK) -pie -fsanitize=fuzzer $(INPUTS) $(call libs,$(DAEMON_MODULES) $(CLIENT_MODULES)) \
		-fsanitize-link-c++-runtime $(CXX_LIBS) -o $@

$(DRIVERS): $(BUILD)/tests/%: $(call objects,tests/system/programs/%.c) $(BUILD)/lib/libmetabase.a
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) -o $@

$(PRELOADS): $(BUILD)/tests/%.so: tests/system/preload/%.c
	$(STEP)
	$(Q)$(CC) $(filter-out -D_FILE_OFFSET_BITS=%,$(SOURCE_FLAGS)) -O1 -g -fPIC -shared $< -o $@

$(BUILD)/tests/confine: tests/system/confine.c
	$(STEP)
	$(Q)$(CC) $(SOURCE_FLAGS) -O1 $< $(call libs,libseccomp) -o $@

$(BUILD)/tests/stale/metabased: $(call objects,daemon/main.c tests/system/stale_daemon.c) \
		$(DAEMON_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie -Wl,--wrap=excerpt_matches $(INPUTS) $(call libs,$(DAEMON_MODULES)) -lm -o $@

.PHONY: test unit-programs system-programs
unit-programs: $(UNIT_TESTS)
	@:
system-programs: all $(DRIVERS) $(PRELOADS) $(BUILD)/tests/confine $(BUILD)/tests/stale/metabased
	@:

test:
	@$(MAKE) BUILD=$(BUILD)/address SANITIZE=address unit-programs system-programs
	@$(MAKE) BUILD=$(BUILD)/thread SANITIZE=thread system-programs
	@$(PYTHON) tests/run.py $(BUILD)/address $(BUILD)/thread

# The guest's image and the packages of the release that it upgrades from are made once.
GUEST := $(BUILD)/guest
UPGRADE_FROM := 5c292c4
EARLIER := $(GUEST)/$(UPGRADE_FROM)

$(GUEST)/root.img: tests/systemd/make-image
	$< $(@D)

$(EARLIER)/built:
	rm -rf $(@D) && mkdir -p $(@D)
	git archive -o $(@D).tar $(UPGRADE_FROM) && tar -xf $(@D).tar -C $(@D) && rm $(@D).tar
	$(MAKE) -C $(@D) BUILD=build deb
	touch $@

.PHONY: test-systemd
test-systemd: deb $(GUEST)/root.img $(EARLIER)/built
	METABASE_BUILD=$(BUILD) METABASE_VERSION=$(VERSION) METABASE_EARLIER=$(EARLIER) \
		$(PYTHON) -B -m pytest -v -x --tb=short -pno:cacheprovider tests/systemd

FUZZ_SECONDS ?= 60
FUZZ_SEED ?= 0
FUZZ_RUNS := $(FUZZERS:$(BUILD)/tests/fuzz_%=run-fuzz-%)

.PHONY: fuzz $(FUZZ_RUNS)
fuzz:
	@$(MAKE) BUILD=$(BUILD)/fuzz SANITIZE=fuzzer CC=clang CXX=clang++ \
		$(if $(FUZZ),$(addprefix run-fuzz-,$(FUZZ)),$(FUZZ_RUNS))

$(FUZZ_RUNS): run-fuzz-%: $(BUILD)/tests/fuzz_%
	@mkdir -p $(BUILD)/corpus/$*
	@$< -max_total_time=$(FUZZ_SECONDS) -seed=$(FUZZ_SEED) -timeout=20 \
		-artifact_prefix=$(BUILD)/$*- $(BUILD)/corpus/$* $(wildcard tests/fuzz/seeds/$*) \
		>$(BUILD)/$*.log 2>&1 || { tail -n 60 $(BUILD)/$*.log; exit 1; }
	@echo "fuzz_$*: $$(tail -n 1 $(BUILD)/$*.log)"
