# shellcheck shell=bash
# Sourced with BUILD_DIR and BINDIR set: installs that build in a scratch folder, and moves there.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
meson install -C "$BUILD_DIR" --no-rebuild --quiet --destdir "$work/root"
PKG_CONFIG_PATH=$(dirname "$(find "$work/root" -name libcurfew.pc)")
LD_LIBRARY_PATH=$(dirname "$(find "$work/root" -name libcurfew.so.0)")
export PKG_CONFIG_PATH LD_LIBRARY_PATH PKG_CONFIG_SYSROOT_DIR=$work/root
export PATH=$work/root$BINDIR:$PATH
