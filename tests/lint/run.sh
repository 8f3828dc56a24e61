#!/usr/bin/env bash
# Runs test_lint.py against an installed copy.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
# shellcheck source=tests/cpp/installed.sh
source "$here/../cpp/installed.sh"
python3 -B "$here/test_lint.py" "$@"
