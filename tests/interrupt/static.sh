#!/usr/bin/env bash
# Runs linkage.c as a wholly static program: static.sh ARCHIVE LINKER_FLAG...
set -euo pipefail
here=$(dirname "$0")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The linker warns that look-ups need libc's modules at run time.
cc -static -I"$here/../../include" "$here/linkage.c" "$@" -o "$work/static" 2>"$work/log" ||
  cat "$work/log"
"$work/static"
