# Manual pages, installing and packaging.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system
DATADIR ?= $(PREFIX)/share

MAN_PAGES := $(patsubst docs/man/%.scd,$(BUILD)/man/%,$(wildcard docs/man/*.scd)) \
	$(BUILD)/man/mbctl.1 $(BUILD)/man/libmetabase.3

$(BUILD)/man/%: docs/man/%.scd docs/man/tables.awk $(wildcard docs/*/*.md)
	$(STEP)
	$(Q)awk -f docs/man/tables.awk $< >$@.scd && scdoc <$@.scd >$@

$(BUILD)/man/mbctl.1: $(BUILD)/bin/mbctl
	$(STEP)
	$(Q)$< __manual >$@

$(BUILD)/man/libmetabase.3: client/lib/metabase.h docs/man/header.awk
	$(STEP)
	$(Q)awk -f docs/man/header.awk $< >$@.scd && scdoc <$@.scd >$@

# Outside the system's own folders, programs must be told where the library is.
comma := ,
RUNPATH = $(if $(filter /usr,$(PREFIX)),,-Wl$(comma)-rpath$(comma)$${libdir} )
FILL = sed -e 's|@PREFIX@|$(PREFIX)|; s|@BINDIR@|$(BINDIR)|; s|@LIBDIR@|$(LIBDIR)|' \
	-e 's|@VERSION@|$(VERSION)|; s|@RUNPATH@|$(RUNPATH)|'

# The guides keep their places relative to each other, and bring along every file that they link to.
DOCDIR = $(DATADIR)/doc/metabase
PAGES := $(wildcard *.md docs/*.md docs/*/*.md)
links_in = $(addprefix $(dir $(1)),$(shell grep -oP '\]\(\K[^\x23:()]+(?=[\x23)])' $(1)))
LINKED = $(wildcard $(foreach page,$(PAGES),$(call links_in,$(page))))
GUIDES = $(sort $(shell find $(PAGES) $(LINKED) -type f -exec realpath -s --relative-to=. {} +))

# Everything that is installed, as calls of $(1) with the kind, the source and the destination.
define each_installed
$(foreach program,$(PROGRAMS),$(call $(1),program,$(program),$(BINDIR)/$(notdir $(program))))
$(call $(1),program,client/mbshare/mbshare-setup,$(BINDIR)/mbshare-setup)
$(call $(1),data,$(BUILD)/lib/libmetabase.a,$(LIBDIR)/libmetabase.a)
$(call $(1),data,$(BUILD)/lib/libmetabase.so.$(VERSION),$(LIBDIR)/libmetabase.so.$(VERSION))
$(call $(1),link,libmetabase.so.$(VERSION),$(LIBDIR)/$(SONAME))
$(call $(1),link,$(SONAME),$(LIBDIR)/libmetabase.so)
$(call $(1),data,client/lib/metabase.h,$(PREFIX)/include/metabase.h)
$(call $(1),filled,conf/metabase.pc.in,$(LIBDIR)/pkgconfig/metabase.pc)
$(call $(1),filled,conf/systemd/metabased.service.in,$(UNITDIR)/metabased.service)
$(call $(1),filled,conf/systemd/metabase-render@.service.in,$(UNITDIR)/metabase-render@.service)
$(call $(1),filled,conf/systemd/mbshare.service.in,$(UNITDIR)/mbshare.service)
$(call $(1),data,conf/systemd/metabased.socket,$(UNITDIR)/metabased.socket)
$(call $(1),data,conf/systemd/sysusers.conf,$(PREFIX)/lib/sysusers.d/metabase.conf)
$(call $(1),data,conf/mbshare.yaml,$(DOCDIR)/examples/mbshare.yaml)
$(call $(1),data,conf/metabased.yaml,$(DOCDIR)/examples/metabased.yaml)
$(call $(1),data,conf/prometheus/metabase-alerts.yaml,$(DOCDIR)/examples/metabase-alerts.yaml)
$(foreach file,$(GUIDES),$(call $(1),data,$(file),$(DOCDIR)/$(file)))
$(call $(1),data,client/mbctl/mbctl.bash,$(DATADIR)/bash-completion/completions/mbctl)
$(foreach page,$(MAN_PAGES),$(call $(1),data,$(page),$(call man_path,$(page))))
endef
man_path = $(DATADIR)/man/man$(subst .,,$(suffix $(1)))/$(notdir $(1))

install_program = install -m 755 $(1) $(2)
install_data = install -m 644 $(1) $(2)
install_link = ln -sf $(1) $(2)
install_filled = $(FILL) $(1) >$(2) && chmod 644 $(2)

define install_one
$(Q)umask 022 && mkdir -p "$$(dirname '$(DESTDIR)$(3)')"
$(Q)$(call install_$(1),$(2),'$(DESTDIR)$(3)')

endef
define uninstall_one
$(Q)rm -f '$(DESTDIR)$(3)'

endef

.PHONY: man install uninstall deb
man: $(MAN_PAGES)

install: all man
	$(if $(filter /%,$(firstword $(PREFIX))),,$(error PREFIX must be an absolute path))
	$(call each_installed,install_one)
	@echo 'Installed in $(DESTDIR)$(PREFIX)'

uninstall:
	$(call each_installed,uninstall_one)

# dpkg wants debian/ at the top of the sources, so it is given a copy.
DEB_SOURCES := $(BUILD)/deb/metabase-$(VERSION)
DEB_DATE = $(shell git log -1 --format=%cD 2>/dev/null || date -R)

deb:
	rm -rf $(BUILD)/deb && mkdir -p $(DEB_SOURCES)
	cp -R Makefile README.md client conf daemon docs make protocol conf/debian \
		$(DEB_SOURCES)
	cp --parents $(GUIDES) $(DEB_SOURCES)
	$(FILL) -e 's|@DATE@|$(DEB_DATE)|' \
		-e "s|@MAINTAINER@|$$(sed -n 's/^Maintainer: //p' conf/debian/control)|" \
		conf/debian/changelog.in >$(DEB_SOURCES)/debian/changelog
	cd $(DEB_SOURCES) && env -i PATH="$$PATH" dpkg-buildpackage -b --no-sign --jobs=$(JOBS)
	mv $(BUILD)/deb/*.deb $(BUILD)
