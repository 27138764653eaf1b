# The packages for Python and Node.js, and the lint of the second.

.PHONY: python-package node-package lint-node

# setuptools writes beside the sources, so it is given a copy.
python-package:
	rm -rf $(BUILD)/python && mkdir -p $(BUILD) && cp -R client/python $(BUILD)/python
	$(PYTHON) -m pip wheel --quiet --no-index --no-deps --no-build-isolation \
		--wheel-dir $(BUILD) $(abspath $(BUILD))/python

node-package:
	mkdir -p $(BUILD)
	npm pack --silent --offline --pack-destination $(BUILD) ./client/node

lint: lint-node
lint-node:
	tsc --project client/node
	$(ESLINT) client/node/lib
