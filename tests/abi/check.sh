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

# keeps_promises INCLUDE_FOLDER: prints those that it breaks.
keeps_promises() {
  python3 "$here/promises.py" "$1" "$library" >"$work/promises" || exit
  ! comm -23 "$here/promises.txt" "$work/promises" | grep .
}

if [[ ${2-} == --update ]]; then
  keeps_promises "$include"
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
{
  python3 "$here/promises.py" "$include" "$library" | sed -nE 's/^function [^(]*\b(curfew_\w+) \(.*/\1/p'
  echo curfew_thread_gate # the one variable
} | sort -u >"$work/declared"
nm -D --defined-only "$library" | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort >"$work/exported"
diff "$work/declared" "$work/exported"

echo "== no promise has changed or gone, and none is unrecorded"
keeps_promises "$include"
diff "$here/promises.txt" "$work/promises" || {
  echo "record the additions with: $0 $library --update"
  exit 1
}

# edited HEADER SED_SCRIPT: makes $work/include a copy with that change.
edited() {
  rm -rf "$work/include"
  cp -r "$include" "$work/include"
  sed -i "$2" "$work/include/curfew/$1"
  ! cmp -s {"$include","$work/include"}/curfew/"$1"
}

echo "== a break would be noticed, and growth wouldn't be taken for one"
while read -r header script; do
  edited "$header" "$script"
  if keeps_promises "$work/include" >/dev/null; then
    echo "this went unnoticed in $header: $script"
    exit 1
  fi
done <<'END'
timer.h s/^  curfew_duration period;/int64_t early; &/
timer.h s/curfew_timer_stop(curfew_timer/curfew_timer_stop(int/
token.h s/CURFEW_LIMIT_IDLE = 2/CURFEW_LIMIT_IDLE = 7/
token.h s/typedef int64_t curfew_observer/typedef int32_t curfew_observer/
channel.h s/^} curfew_case;/int64_t late; &/
END
edited timer.h 's/^} curfew_timer_opts;/int64_t late; &/'
keeps_promises "$work/include"

if [[ ! -f $baseline ]]; then
  echo "there is no abidiff baseline for $(uname -m)"
  exit 77
fi
# --headers-dir2 would filter out every change, since the baseline has no locations.
compare=(abidiff --exported-interfaces-only --suppressions "$here/private.abignore")
echo "== the binary agrees with its baseline"
"${compare[@]}" "$baseline" "$library"
echo "== and wouldn't with one in which two fields have changed places"
sed "s/name='used'/name='x'/; s/name='overrun'/name='used'/; s/name='x'/name='overrun'/" "$baseline" \
  >"$work/other.abi"
status=0
"${compare[@]}" "$work/other.abi" "$library" >/dev/null || status=$?
((status & 4))
