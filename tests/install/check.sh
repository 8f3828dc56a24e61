#!/usr/bin/env bash
# Releases the tree as a tarball, installs that, and uses it in every way that the manual offers.
set -euo pipefail
source_root=$1
# shellcheck source=tools/dev/setup.sh
source "$source_root/tools/dev/setup.sh"
here=$source_root/tests/install
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
step() { printf '== %s\n' "$*"; }
needed() { readelf -d "$1" | sed -n 's/.*NEEDED.*\[\(.*\)\.so.*/\1/p' | sort | xargs; }

step "meson dist, from a clone"
copy_sources checkout
git -C checkout init -q --initial-branch main
git -C checkout add -A
git -C checkout -c user.name=test -c user.email=test@localhost commit -qm snapshot
git clone -q "file://$work/checkout" clone
meson setup dist clone -Dauto_features=disabled
meson dist -C dist --no-tests --formats gztar
mkdir libcurfew
tar -C libcurfew --strip-components=1 -xf dist/meson-dist/libcurfew-*.tar.gz

# Without optimisation, nothing that the C++ headers want from libstdc++ can be inlined away.
step "meson install, from the tarball"
meson setup plain libcurfew --prefix "$work/prefix" --libdir lib --buildtype plain \
  -Dauto_features=disabled -Dio_uring=auto "${unity[@]}"
meson install -C plain --quiet
export PKG_CONFIG_PATH=$work/prefix/lib/pkgconfig LD_LIBRARY_PATH=$work/prefix/lib
library=prefix/lib/libcurfew.so.0
[[ $(needed $library) =~ ^(ld-linux[^\ ]*\ )?libc(\ liburing)?$ ]]

step "pkg-config, shared and static"
read -ra shared < <(pkg-config --cflags --libs libcurfew)
read -ra static < <(pkg-config --static --cflags --libs libcurfew)
cc "$source_root/docs/examples/tour.c" "${shared[@]}" -o tour
./tour
cc "$here/app.c" "${static[@]/#-lcurfew/-l:libcurfew.a}" -o static
[[ $(needed static) != *libcurfew* ]]
./static

step "dlopen and dlclose"
cc "$here/plugin_host.c" -Iprefix/include -o plugin_host
./plugin_host

step "the version agrees everywhere"
version=$(cc -E -P -Iprefix/include -include curfew/base.h - \
  <<<'CURFEW_VERSION_MAJOR.CURFEW_VERSION_MINOR.CURFEW_VERSION_PATCH' | tail -n 1 | tr -d ' ')
[[ $version == "$(pkg-config --modversion libcurfew)" ]]

step "CMake, after the installed tree has moved"
unset PKG_CONFIG_PATH LD_LIBRARY_PATH
mv prefix moved
cmake -S "$here/cmake" -B cmake -DCMAKE_PREFIX_PATH="$work/moved"
cmake --build cmake
cmake/shared
cmake/static

step "CMake's FetchContent, in a project that is all C, static and shared"
cmake -S "$here/fetch" -B fetch -DREPOSITORY="file://$work/checkout"
cmake --build fetch
[[ $(needed fetch/app) != *libcurfew* ]]
fetch/app
cmake -B fetch -S "$here/fetch" -DBUILD_SHARED_LIBS=ON
cmake --build fetch
[[ $(needed fetch/app) == *libcurfew* ]]
fetch/app

step "the manual's Meson wrap, shared and static, without liburing"
mkdir -p user/subprojects
cp "$here/app.c" "$here/meson/meson.build" user
sed -n '/^\[wrap-git\]/,/^dependency_names/p' "$source_root/docs/installing.md" |
  sed "s|^url = .*|url = file://$work/checkout|" >user/subprojects/libcurfew.wrap
meson setup subproject user --buildtype plain -Dlibcurfew:io_uring=disabled \
  --force-fallback-for libcurfew "${unity[@]}"
ninja -C subproject app
[[ $(needed subproject/app) == *libcurfew* ]]
subproject/app
meson configure subproject -Dlibcurfew:default_library=static
ninja -C subproject app
[[ $(needed subproject/app) == libc ]]
subproject/app
