# Every finding is an error. A C file is checked again only when it, or a header of it, changes.

C_FILES := $(sort $(shell find protocol daemon client tests -name '*.[ch]' -o -name '*.cpp' \
	2>/dev/null))
PYTHON_FILES = $(shell find client conf docs make tests -name '*.py')
SHELL_FILES = $(shell grep -rlE '^\#(!/bin/(ba)?sh|!/usr/bin/env bash| shellcheck shell=)' \
	.ci client conf docs make tests)
LINT_STAMPS := $(patsubst %,$(BUILD)/lint/%.ok,$(basename $(filter-out %.h,$(C_FILES))))
TYPED_FILES = $(filter-out tests/system/% tests/systemd/%,$(PYTHON_FILES))

.PHONY: lint lint-includes lint-format lint-c lint-musl lint-shell lint-python format
lint: lint-includes lint-format lint-shell lint-python lint-musl lint-c

lint-includes:
	@$(PYTHON) make/check_includes.py

lint-format:
	@clang-format --dry-run --Werror $(C_FILES)

lint-shell:
	shellcheck $(SHELL_FILES)

lint-python:
	$(PYTHON) -m flake8 client conf docs make tests
	$(PYTHON) -m mypy --strict --cache-dir $(BUILD)/lint/mypy $(TYPED_FILES)

# The library needs only libc, and not only glibc. Linking it finds what musl lacks.
# The other libraries' flags would let glibc's headers in.
lint-musl:
	@$(MAKE) BUILD=$(BUILD)/musl CC=musl-gcc CFLAGS='-O2 -Werror' MODULE_FLAGS= \
		$(BUILD)/musl/lib/libmetabase.so

lint-c: $(LINT_STAMPS)

# gcc finds some faults only while it optimises.
$(BUILD)/lint/%.ok: %.c .clang-tidy
	$(STEP)
	$(Q)gcc $(SOURCE_FLAGS) -O2 -D_FORTIFY_SOURCE=2 -Werror -MMD -MP -MT $@ -MF $(@:.ok=.d) \
		-S $< -o /dev/null
	$(Q)clang $(SOURCE_FLAGS) -Werror -fsyntax-only $<
	$(Q)clang-tidy --quiet $< -- $(SOURCE_FLAGS) -fno-caret-diagnostics
	@touch $@

$(BUILD)/lint/%.ok: %.cpp .clang-tidy
	$(STEP)
	$(Q)g++ $(CXX_SOURCE_FLAGS) -Werror -MMD -MP -MT $@ -MF $(@:.ok=.d) -fsyntax-only $<
	$(Q)clang++ $(CXX_SOURCE_FLAGS) -Werror -fsyntax-only $<
	$(Q)clang-tidy --quiet --header-filter= $< -- $(CXX_SOURCE_FLAGS) -fno-caret-diagnostics
	@touch $@

format:
	@clang-format -i $(C_FILES)

-include $(wildcard $(LINT_STAMPS:.ok=.d))
