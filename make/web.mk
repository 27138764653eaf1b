# mbweb, with its page built in, and the lint of the page's JavaScript.

WEB_PAGE := $(wildcard client/mbweb/page/*.* client/mbweb/page/*/*.*)

PROGRAMS += $(BUILD)/bin/mbweb

$(call objects,client/mbweb/page.c): $(WEB_PAGE)

$(BUILD)/bin/mbweb: $(call client_objects,mbweb) $(CLIENT_ARCHIVES)
	$(STEP)
	$(Q)$(LINK) -pie $(INPUTS) $(call libs,jansson libmicrohttpd) -o $@

bench: $(BUILD)/bin/mbweb

.PHONY: lint-javascript
lint: lint-javascript

# A Node.js that is not Debian's has to be told where Debian's eslint keeps its modules.
ESLINT := NODE_PATH=/usr/share/nodejs eslint --format unix

lint-javascript:
	tsc --project client/mbweb
	$(ESLINT) client/mbweb/page
