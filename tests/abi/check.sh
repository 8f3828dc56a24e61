#!/usr/bin/env bash
# check.sh LIBRARY [--update]: checks the headers, the exports, and the ABI against its baseline.
set -euo pipefail
library=$1
here=$(cd "$(dirname "$0")" && pwd)
include=$(cd "$here/../../include" && pwd)
baseline=$here/$(uname -m).abi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [[ ${2-} == --update ]]; then
  abidw --headers-dir "$include" --drop-private-types --exported-interfaces-only --no-corpus-path \
    --no-comp-dir-path --no-show-locs --short-locs --no-elf-needed --type-id-style hash \
    --out-file "$baseline" "$library"
  exit
fi

echo "== each header compiles alone"
strict=(-I"$include" -fsyntax-only -Wall -Wextra -Wpedantic -Werror)
for header in "$include"/curfew/*.h; do
  echo "#include <curfew/${header##*/}>" >"$work/${header##*/}.c"
done
for compiler in gcc clang; do
  "$compiler" -std=c11 "${strict[@]}" "$work"/*.h.c
  "$compiler" -x c++ -std=c++17 "${strict[@]}" "$work"/*.h.c
done

echo "== what is declared is exported, and nothing else"
gcc -I"$include" -fsyntax-only -aux-info "$work/prototypes" "$work/curfew.h.c"
{
  sed -nE 's|^/\* [^ ]*/curfew/[^ ]* \*/ extern [^(]*\b(curfew_\w+) \(.*|\1|p' "$work/prototypes"
  echo curfew_thread_gate # the one variable
} | sort -u >"$work/declared"
nm -D --defined-only "$library" | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort >"$work/exported"
diff "$work/declared" "$work/exported"

echo "== nothing in the baseline has changed or gone"
if [[ ! -f $baseline ]]; then
  echo "there is no baseline for $(uname -m)"
  exit 77
fi
abidiff --no-added-syms --headers-dir2 "$include" --drop-private-types --exported-interfaces-only \
  --suppressions "$here/growth.abignore" "$baseline" "$library"
