# The Debian packages that the other targets need.

BUILD_PACKAGES := gcc libc6-dev binutils pkg-config scdoc libuv1-dev libexpat1-dev libyaml-dev \
	libsodium-dev libsystemd-dev libutf8proc-dev libxxhash-dev libjansson-dev
TEST_PACKAGES := check g++ python3 python3-pytest python3-pytest-xdist python3-redis python3-yaml \
	redis-tools vim systemd libseccomp-dev bash-completion man-db git xmlstarlet libxml2-utils
LINT_PACKAGES := clang libclang-rt-dev clang-format clang-tidy shellcheck flake8 mypy
DEB_PACKAGES := build-essential debhelper lintian

# $(call install_packages,NAMES)
install_packages = make/install-packages $(1)

.PHONY: deps
deps:
	@$(call install_packages,$(BUILD_PACKAGES) $(TEST_PACKAGES) $(LINT_PACKAGES) $(DEB_PACKAGES))
