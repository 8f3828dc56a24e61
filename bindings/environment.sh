# shellcheck shell=bash
# Sourced by the bindings' style checks, tests and benchmarks: finds toolchains and the library.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# need_version TOOL LEAST FOUND ADVICE
need_version() {
  printf '%s\n' "$2" "${3:-0}" | sort -CV && return
  echo "$1 $2 or later is needed for this binding, and ${3:-none} was found: $4" >&2
  exit 1
}

# The crates need less, but `cargo package --workspace` needs this.
need_rust() {
  PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
  local advice="install it with rustup, along with rustfmt and clippy" tool
  need_version Rust 1.90 "$(cargo --version 2>/dev/null | cut -d' ' -f2)" "$advice"
  for tool in fmt clippy; do
    cargo "$tool" --version >/dev/null 2>&1 || need_version "cargo-$tool" 0.1 "" "$advice"
  done
}

# The style checks and tests take turns in one target folder, so dependencies are compiled once.
# The project's own crates are thrown away: they were built for another place and library.
use_cargo() {
  need_rust
  export CARGO_TARGET_DIR=$root/build/bindings/cargo
  export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false RUST_BACKTRACE=0
  mkdir -p "$CARGO_TARGET_DIR"
  exec {cargo_lock}>"$CARGO_TARGET_DIR/turn"
  flock "$cargo_lock"
  rm -rf "$CARGO_TARGET_DIR"/debug/{build,deps,.fingerprint}/{*curfew*,consumer*,real_time*,frozen_clock*}
}

need_go() {
  PATH=$PATH:/usr/local/go/bin
  export GOTOOLCHAIN=local GOWORK=off CGO_ENABLED=1
  need_version Go 1.22 "$(go env GOVERSION 2>/dev/null | sed 's/^go//')" \
    "install it, and put its bin folder on PATH"
}

# The style checks and tests compile alike, so the standard library is compiled once.
use_go() {
  need_go
  export GOFLAGS="-race '-gcflags=all=-N -l -dwarf=false'" CGO_CFLAGS=-O0
}

# Lets pkg-config find the checkout's headers, which is enough for a linter.
use_headers_only() {
  export PKG_CONFIG_PATH=$root/build/bindings
  mkdir -p "$PKG_CONFIG_PATH"
  printf '%s\n' "Name: libcurfew" "Description: Headers only" "Cflags: -I$root/include" \
    "Version: $(sed -n "s/^  version: '\(.*\)',/\1/p" "$root/meson.build")" \
    >"$PKG_CONFIG_PATH/libcurfew.pc"
}

# use_installed BUILD FOLDER: installs a Meson build under FOLDER, for pkg-config and the loader.
use_installed() {
  meson install -C "$1" --no-rebuild --quiet --destdir "$2"
  PKG_CONFIG_PATH=$(dirname "$(find "$2" -name libcurfew.pc)")
  sed -i "s|^prefix=|&$2|" "$PKG_CONFIG_PATH"/*.pc
  export PKG_CONFIG_PATH
  LD_LIBRARY_PATH=$(pkg-config --variable libdir libcurfew)
  export LD_LIBRARY_PATH
}
