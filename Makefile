# docs/internals/development.md describes the targets and the variables.

VERSION := 2.0.0
BUILD ?= build
PYTHON ?= /usr/bin/python3
JOBS ?= $(shell nproc)

MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(JOBS)
endif
.DELETE_ON_ERROR:
.DEFAULT_GOAL := all

# `deps` and `clean` change what the other goals find, so beside them each goal gets a make of its
# own, in the order given.
ifneq ($(and $(filter deps bench-deps clean,$(MAKECMDGOALS)),$(word 2,$(MAKECMDGOALS))),)

OTHER_GOALS := $(filter-out deps bench-deps,$(MAKECMDGOALS))

.PHONY: $(MAKECMDGOALS) in-order
$(MAKECMDGOALS): in-order
	@:
in-order:
	@set -e; for goal in $(MAKECMDGOALS); do \
		case $$goal in \
		deps) $(MAKE) deps $(if $(OTHER_GOALS),DEPS_FOR='$(OTHER_GOALS)') ;; \
		*) $(MAKE) $$goal ;; \
		esac; \
	done

else

include make/deps.mk make/build.mk make/share.mk make/web.mk make/languages.mk make/install.mk \
	make/test.mk make/lint.mk
-include tests/bench/bench.mk

.PHONY: all run clean
all: $(PROGRAMS) $(LIBRARIES) $(EXAMPLES)

run: $(PROGRAMS)
	@echo 'In another terminal, in this folder:'
	@echo '  export METABASE_SOCKET=var/metabase.sock PATH="$(abspath $(BUILD))/bin:$$PATH"'
	@echo 'Then try:'
	@echo '  1. mbctl load /apps/shop client/example/shop.yaml  # names, types and values'
	@echo '  2. mbctl add /apps/shop/prod; mbctl set /apps/shop/prod db.host db1'
	@echo '  3. mbctl show /apps/shop/prod                      # where each value comes from'
	@echo '  4. mbctl save; vi var/MetaBase.xml; mbctl log      # an edit applies when you write it'
	@exec $(BUILD)/bin/metabased --dir var

clean:
	rm -rf $(BUILD)

endif
