# The benchmarks. docs/reference/performance.md describes them.

BENCH_ROWS ?=
BENCH_ROUNDS ?= 5
BENCH_DIR ?= /var/tmp
PROBES := $(patsubst tests/%.c,$(BUILD)/%,$(wildcard tests/bench/probe_*.c))

$(BUILD)/bench/probe_dconf: PEER_LIBS := -l:libdconf.so.1 -l:libglib-2.0.so.0
$(BUILD)/bench/probe_etcd: PEER_LIBS = $(call libs,$(SHARE_MODULES))
$(BUILD)/bench/probe_etcd: $(SHARE_ARCHIVES)
$(PROBES): $(BUILD)/%: $(call objects,tests/%.c tests/bench/measure.c) $(BUILD)/lib/libmetabase.a
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(PEER_LIBS) -o $@

.PHONY: bench
bench: $(BUILD)/bin/metabased $(BUILD)/bin/mbctl $(BUILD)/bin/mbshare $(PROBES)
	$(if $(SANITIZE),$(error The benchmarks measure the release build: leave SANITIZE out))
	@$(PYTHON) -B tests/bench/bench.py --build '$(BUILD)' --dir '$(BENCH_DIR)' \
		--rounds '$(BENCH_ROUNDS)' --rows '$(BENCH_ROWS)'
