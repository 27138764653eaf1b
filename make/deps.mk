# The Debian packages that each goal needs. A goal without a list of its own needs the build's.

BUILD_PACKAGES := gcc libc6-dev binutils pkg-config scdoc libuv1-dev libexpat1-dev libyaml-dev \
	libsodium-dev libsystemd-dev libutf8proc-dev libxxhash-dev libjansson-dev libpcre2-dev \
	libcurl4-openssl-dev libprotobuf-c-dev protobuf-c-compiler libmicrohttpd-dev g++ \
	libtomlplusplus-dev
# What it takes to compile the tests, which the linters do too.
TEST_BUILD_PACKAGES := $(BUILD_PACKAGES) check libseccomp-dev

PACKAGES_test := $(TEST_BUILD_PACKAGES) python3 python3-pytest python3-pytest-xdist \
	python3-redis python3-yaml redis-tools vim systemd bash-completion man-db git xmlstarlet \
	libxml2-utils nginx-light j2cli etcd-server etcd-client openssl curl
PACKAGES_test += prometheus prometheus-redis-exporter libfaketime age jq
# The programs whose files load and config must get right.
PACKAGES_test += postgresql redis-server openssh-server mariadb-server python3-dotenv
PACKAGES_run-cluster := $(BUILD_PACKAGES) etcd-server python3 curl
PACKAGES_unit-programs := $(TEST_BUILD_PACKAGES)
PACKAGES_system-programs := $(TEST_BUILD_PACKAGES)
PACKAGES_fuzz := $(BUILD_PACKAGES) clang libclang-rt-dev
PACKAGES_format := clang-format
PACKAGES_lint := $(TEST_BUILD_PACKAGES) clang libclang-rt-dev clang-format clang-tidy shellcheck \
	flake8 mypy musl-tools
PACKAGES_lint += node-typescript eslint
PACKAGES_deb := $(BUILD_PACKAGES) build-essential debhelper dh-python lintian
PACKAGES_test-systemd := $(PACKAGES_deb) python3 python3-pytest git mmdebstrap e2fsprogs \
	qemu-system-x86
# dconf needs a session bus. dbus-x11 provides one without the system bus, which is always enabled.
PACKAGES_bench := $(BUILD_PACKAGES) python3 python3-redis redis-server redis-tools etcd-server \
	dbus-daemon dbus-x11 dconf-service libdconf1 expat openssl
BROWSER_PACKAGES := chromium chromium-driver python3-selenium
PACKAGES_test += $(BROWSER_PACKAGES)
PACKAGES_bench += $(BROWSER_PACKAGES)
PACKAGES_python-package := python3 python3-pip python3-setuptools python3-wheel
# A Node.js that is not Debian's brings its own npm, and conflicts with that package.
PACKAGES_node-package := nodejs $(if $(shell command -v npm),,npm)
PACKAGES_test += $(PACKAGES_python-package) $(PACKAGES_node-package) python3-venv node-redis gunicorn
PACKAGES_bench += nodejs node-redis
PACKAGES_clean :=
PACKAGES_uninstall :=

# The goals beside `deps`, which the Makefile passes in. A part of the lint counts as all of it.
DEPS_FOR := test fuzz lint deb bench
packages_for = $(sort $(foreach goal,$(patsubst lint-%,lint,$(1)), \
	$(if $(filter undefined,$(origin PACKAGES_$(goal))),$(BUILD_PACKAGES),$(PACKAGES_$(goal)))))

.PHONY: deps bench-deps
deps:
	@make/install-packages $(call packages_for,$(DEPS_FOR))

bench-deps:
	@make/install-packages $(call packages_for,bench)
