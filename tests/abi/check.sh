#!/usr/bin/env bash
# check.sh LIBRARY [--update]: checks the headers, the exports, and the ABI against its baseline.
set -euo pipefail
export LC_ALL=C
library=$1
here=$(cd "$(dirname "$0")" && pwd)
include=$(cd "$here/../../include" && pwd)
baseline=$here/$(uname -m).abi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# What abidiff can't see: each constant's value, and each probe's number of arguments.
list_promises() {
  {
    printf '#include <curfew/curfew.h>\n#include <stdio.h>\nint main(void) {\n'
    cat "$include"/curfew/*.h | grep -oP '\bCURFEW_\w+(?= = )|^#define \KCURFEW_\w+(?= ["0-9(]| INT| CURFEW_MS)' |
      grep -v ^CURFEW_VERSION_ |
      sed 's/.*/printf(_Generic(&, char *: "%s %s\\n", default: "%s %ld\\n"), "&", (long)(&));/'
    echo '}'
  } | gcc -w -I"$include" -x c - -o "$work/constants"
  "$work/constants"
  readelf --notes "$library" |
    awk '$1 == "Name:" { name = $2 } $1 == "Arguments:" { print "probe", name, NF - 1 }'
}
list_promises | sort -u >"$work/promises"

if [[ ${2-} == --update ]]; then
  cp "$work/promises" "$here/promises.txt"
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

# A later field could land in padding, where an older program has left junk.
echo "== each struct that can grow has no padding, and has its sizes tested"
gcc -I"$include" -fsyntax-only -Wpadded -Werror "$work/curfew.h.c"
growing=$(awk '/^  size_t size;/ { sized = 1 } sized && /^} / { sized = 0; print substr($2, 1, length($2) - 1) }' \
  "$include"/curfew/*.h)
for type in $growing; do
  grep -qE "(USE|USE_UP_TO|sizeof)\(${type}[,)]" "$here/sizes.c" || {
    echo "$type is missing from sizes.c"
    exit 1
  }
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
if comm -23 "$here/promises.txt" "$work/promises" | grep .; then
  exit 1
fi
if [[ ! -f $baseline ]]; then
  echo "there is no baseline for $(uname -m)"
  exit 77
fi
abidiff --no-added-syms --headers-dir2 "$include" --drop-private-types --exported-interfaces-only \
  --suppressions "$here/growth.abignore" "$baseline" "$library"
