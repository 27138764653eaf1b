# mbshare, the one program that talks to etcd, and a cluster on loopback to try it with.

SHARE_MODULES := libcurl libprotobuf-c
PROTOC_C ?= protoc-c
GENERATED := $(BUILD)/generated

SHARE_SOURCES := $(call sources_in,client/mbshare)
SHARE_ARCHIVES := $(BUILD)/obj/mbshare.a $(CLIENT_ARCHIVES)
PROGRAMS += $(BUILD)/bin/mbshare
# As a system folder, so that neither the compiler nor the linters judge generated code.
SOURCE_FLAGS += -isystem $(GENERATED)
MODULE_FLAGS += $(shell $(PKG_CONFIG) --cflags $(SHARE_MODULES) 2>/dev/null)

$(GENERATED)/%.pb-c.c $(GENERATED)/%.pb-c.h: client/mbshare/etcd/%.proto
	$(STEP)
	$(Q)$(PROTOC_C) --proto_path=$(<D) --c_out=$(@D) $<

$(BUILD)/obj/etcd.pb-c.o: $(GENERATED)/etcd.pb-c.c
	$(STEP)
	$(Q)$(COMPILE) -w -c $< -o $@

$(BUILD)/obj/client/mbshare/etcd/messages.o $(BUILD)/lint/client/mbshare/etcd/messages.ok: \
	$(GENERATED)/etcd.pb-c.h

$(BUILD)/obj/mbshare.a: $(call objects,$(filter-out %/main.c,$(SHARE_SOURCES))) \
	$(BUILD)/obj/etcd.pb-c.o

$(BUILD)/bin/mbshare: $(call objects,client/mbshare/main.c) $(SHARE_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,$(CLIENT_MODULES) $(SHARE_MODULES)) -o $@

# The tests' driver of the client of etcd.
$(BUILD)/tests/etcd_client: $(call objects,tests/system/etcd_client.c) $(SHARE_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,$(CLIENT_MODULES) $(SHARE_MODULES)) -o $@
system-programs: $(BUILD)/tests/etcd_client

$(BUILD)/tests/fuzz_etcd: $(call objects,tests/fuzz/fuzz_etcd.c) $(BUILD)/obj/mbshare.a \
		$(PROTOCOL_ARCHIVE)
	$(STEP)
	$(Q)$(LINK) -pie -fsanitize=fuzzer $(INPUTS) $(call libs,$(SHARE_MODULES)) -o $@

.PHONY: run-cluster
run-cluster: $(addprefix $(BUILD)/bin/,metabased mbctl mbshare)
	@exec make/run-cluster '$(abspath $(BUILD))/bin' var/cluster
