# Programs and libraries. Sources are found by folder.

SONAME := libmetabase.so.1
OBJCOPY ?= objcopy
PKG_CONFIG ?= pkg-config

ifeq ($(SANITIZE),)
CFLAGS ?= -O2 -g
MODE_FLAGS := -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong \
	-fstack-clash-protection
else ifeq ($(SANITIZE),address)
MODE_FLAGS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
else ifeq ($(SANITIZE),thread)
MODE_FLAGS := -fsanitize=thread
else ifeq ($(SANITIZE),fuzzer)
# The end of an empty array is NULL + 0, which only clang's check of pointers refuses, and which C2y
# defines. The tests keep gcc's form of that check.
MODE_FLAGS := -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all \
	-fno-sanitize=pointer-overflow
else
$(error SANITIZE must be address, thread or fuzzer)
endif
CFLAGS ?= -O1 -g
CXXFLAGS ?= $(CFLAGS)

DAEMON_MODULES := libuv expat yaml-0.1 libsodium libsystemd libxxhash jansson libpcre2-8
CLIENT_MODULES := jansson yaml-0.1 libutf8proc
MODULE_FLAGS := $(shell $(PKG_CONFIG) --cflags $(DAEMON_MODULES) $(CLIENT_MODULES) 2>/dev/null)
libs = $(or $(shell $(PKG_CONFIG) --libs $(1)),$(error A library is missing: run `make deps`))

WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes -Wvla
SOURCE_FLAGS = -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DMETABASE_VERSION='"$(VERSION)"' -I. -Iclient/lib $(MODULE_FLAGS) $(WARNINGS)
CXX_SOURCE_FLAGS := -std=gnu++17 -I. -Wall -Wextra -Wconversion -Wformat=2 -Wvla
# Only the TOML parser is C++. Loading libstdc++ would slow the start of every command, so mbctl
# takes the parts that it uses; but a sanitizer loads the library anyway.
CXX_LIBS := $(if $(SANITIZE),-lstdc++,-l:libstdc++.a -static-libgcc -Xlinker --gc-sections) -lm
PIC := -fPIE
COMPILE = $(CC) $(SOURCE_FLAGS) $(MODE_FLAGS) $(PIC) -pthread $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) $(MODE_FLAGS) -pthread $(CFLAGS) -Wl,--as-needed,-z,relro,-z,now,-z,noexecstack \
	$(LDFLAGS)
# protocol.a calls back into the program for memory.
INPUTS = -Wl,--start-group $^ -Wl,--end-group

# V=1 shows whole commands.
Q := $(if $(V),,@)
STEP = @mkdir -p $(@D)$(if $(V),,; echo '  $@')

objects = $(patsubst %,$(BUILD)/obj/%.o,$(basename $(1)))
sources_in = $(sort $(if $(wildcard $(1)),$(shell find $(wildcard $(1)) -name '*.c' \
	-o -name '*.cpp')))

DAEMON_SOURCES := $(filter-out daemon/main.c,$(call sources_in,daemon))
PROTOCOL_OBJECTS := $(call objects,$(call sources_in,protocol))
LIBRARY_OBJECTS := $(call objects,$(call sources_in,client/lib))
COMPAT_NAMES := $(sort $(basename $(notdir $(wildcard client/compat/*.c))) \
	$(notdir $(patsubst %/,%,$(dir $(wildcard client/compat/*/*.c)))))

PROGRAMS := $(addprefix $(BUILD)/bin/,metabased mbctl $(COMPAT_NAMES))
LIBRARIES := $(addprefix $(BUILD)/lib/,libmetabase.a libmetabase.so)
EXAMPLES := $(patsubst client/%.c,$(BUILD)/%,$(wildcard client/example/*.c))

# Archives let each program take only the objects that it uses.
PROTOCOL_ARCHIVE := $(BUILD)/obj/protocol.a
DAEMON_ARCHIVES := $(BUILD)/obj/daemon.a $(PROTOCOL_ARCHIVE)
CLIENT_ARCHIVES := $(BUILD)/obj/common.a $(BUILD)/lib/libmetabase.a $(PROTOCOL_ARCHIVE)

.SECONDEXPANSION:
.SECONDARY:

$(BUILD)/obj/%.o: %.c Makefile make/build.mk
	$(STEP)
	$(Q)$(COMPILE) -MMD -MP -c $< -o $@

$(BUILD)/obj/%.o: %.cpp Makefile make/build.mk
	$(STEP)
	$(Q)$(CXX) $(CXX_SOURCE_FLAGS) $(MODE_FLAGS) $(PIC) $(CPPFLAGS) $(CXXFLAGS) -MMD -MP -c $< -o $@

$(PROTOCOL_OBJECTS) $(LIBRARY_OBJECTS): PIC := -fPIC -fno-semantic-interposition

# The compiler's dependency files leave out what .incbin reads.
$(call objects,$(shell grep -l '"conf/' $(DAEMON_SOURCES) /dev/null)): \
	$(wildcard conf/*.xml conf/*.txt)

$(PROTOCOL_ARCHIVE): $(PROTOCOL_OBJECTS)
$(BUILD)/obj/protocol-libc.a: $(filter-out $(BUILD)/obj/protocol/yaml/%,$(PROTOCOL_OBJECTS))
$(BUILD)/obj/daemon.a: $(call objects,$(DAEMON_SOURCES))
$(BUILD)/obj/common.a: $(call objects,$(call sources_in,client/common))
$(BUILD)/lib/libmetabase.a: $(BUILD)/obj/libmetabase.o
$(BUILD)/%.a:
	$(STEP)
	$(Q)rm -f $@ && $(AR) qcsD $@ $^

$(BUILD)/bin/metabased: $(call objects,daemon/main.c) $(DAEMON_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,$(DAEMON_MODULES)) -lm -o $@

client_objects = $(call objects,$(wildcard client/compat/$(1).c) \
	$(call sources_in,client/$(1) client/compat/$(1)))
$(filter-out %/metabased,$(PROGRAMS)): $(BUILD)/bin/%: $$(call client_objects,$$*) \
		$(CLIENT_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,$(CLIENT_MODULES)) \
		$(if $(filter mbctl,$*),$(CXX_LIBS)) -o $@

$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/client/%.o $(BUILD)/lib/libmetabase.a
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) -o $@

# One object in which only mb_* is global, so that no name of ours can clash with a program's.
# Its archive lacks protocol/yaml/, which needs more than libc.
$(BUILD)/obj/libmetabase.o: $(LIBRARY_OBJECTS) $(BUILD)/obj/protocol-libc.a
	$(STEP)
	$(Q)$(LD) -r $^ -o $@
	$(Q)$(OBJCOPY) --localize-hidden --wildcard --keep-global-symbol='mb_*' $@

$(BUILD)/lib/libmetabase.so.$(VERSION): $(BUILD)/obj/libmetabase.o
	$(STEP)
	$(Q)$(LINK) -shared -Wl,-soname,$(SONAME) $(if $(SANITIZE),,-Wl,-z,defs) $< -o $@

$(BUILD)/lib/libmetabase.so: $(BUILD)/lib/libmetabase.so.$(VERSION)
	$(Q)ln -sf $(<F) $(@D)/$(SONAME) && ln -sf $(SONAME) $@

# For a release: pins what metabase.h has gained since the last one.
.PHONY: pin-abi
pin-abi:
	PYTHONPATH=tests/system $(PYTHON) tests/system/clients/test_library_abi.py

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
