#!/usr/bin/env bash
# Builds the Debian packages, installs them in a private view of the system, and runs the README's
# examples there.
set -euo pipefail
source_root=$1
# shellcheck source=tools/dev/setup.sh
source "$source_root/tools/dev/setup.sh"

if [[ ${2-} != --inside ]]; then
  if ! command -v dpkg-buildpackage >/dev/null || ! unshare --mount true; then
    echo "skipped: this needs Debian's packaging tools, and root for a mount namespace"
    exit 77
  fi
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  DEB_BUILD_OPTIONS='noopt noautodbgsym' DEB_CFLAGS_APPEND=-g0 DEB_CXXFLAGS_APPEND=-g0 \
    MESON_OPTIONS="${unity[*]}" "$source_root/tools/dev/package" "$work"
  unshare --mount "$0" "$source_root" --inside "$work"
  exit
fi

cd "$3"
mkdir layers
mount -t tmpfs none layers
for folder in /usr /etc /var/lib/dpkg /var/cache /var/log; do
  mkdir -p "layers/upper$folder" "layers/work$folder"
  mount -t overlay overlay "$folder" \
    -o "lowerdir=$folder,upperdir=$PWD/layers/upper$folder,workdir=$PWD/layers/work$folder" || {
    echo "skipped: overlay mounts aren't available"
    exit 77
  }
done
dpkg --install --no-triggers ./*.deb
ldconfig
python3 "$source_root/tests/install/readme_examples.py" "$source_root/README.md"
