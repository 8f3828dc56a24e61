#!/usr/bin/env bash
# Uses an installed libcurfew from outside the checkout: consumer.sh tests|compilers|ctypes [FLAG...]
set -euo pipefail
here=$(dirname "$(realpath "$0")")
examples=$here/../../docs/examples
export POLICIES_PAGE=$here/../../docs/library/policies.md
what=$1
shift
# shellcheck source=tests/cpp/installed.sh
source "$here/installed.sh"
cp "$here"/*.cpp "$here/harness.h" "$examples"/cpp/*.cpp "$examples/ctypes_example.py" .
read -ra cflags < <(pkg-config --cflags libcurfew)
read -ra shared < <(pkg-config --libs libcurfew)
read -ra static < <(pkg-config --static --libs libcurfew)
cflags+=(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -pthread "$@")

case $what in
tests)
  printf '%s\n' scopes.cpp system.cpp policies.cpp answers.cpp |
    xargs -P 2 -n 1 c++ -std=c++20 "${cflags[@]}" -c
  c++ "${cflags[@]}" scopes.o system.o policies.o answers.o "${shared[@]}" -o tests
  ./tests
  ;;
compilers)
  command -v clang++ >/dev/null || {
    echo "clang++ is missing: install clang"
    exit 77
  }
  clang++ -std=c++17 "${cflags[@]}" -fsyntax-only scopes.cpp system.cpp policies.cpp answers.cpp
  clang++ -std=c++20 "${cflags[@]}" -fsyntax-only stop_token.cpp
  for compiler in 'c++ -std=c++20' 'clang++ -std=c++17'; do
    $compiler "${cflags[@]}" -fsyntax-only subprocess_results.cpp
    $compiler "${cflags[@]}" -fsyntax-only subprocess_results.cpp -DUNFIT 2>refusals && exit 1
    [[ $(grep -c 'error: .*a subprocess can return only' refusals) == 4 ]]
  done
  # Two translation units, and the library's own C++ names beside the binding's.
  echo '#include <curfew/curfew.hpp>' >alone.cpp
  c++ -std=c++17 "${cflags[@]}" tour.cpp alone.cpp "${static[@]/#-lcurfew/-l:libcurfew.a}" -o tour
  env -u LD_LIBRARY_PATH ./tour
  ;;
ctypes)
  python3 ctypes_example.py
  ;;
*) exit 2 ;;
esac
