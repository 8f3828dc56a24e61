#!/usr/bin/env bash
# Runs the fleet example against a Redis of its own: fleet.sh PROGRAM
set -euo pipefail
fleet=$1
folder=$(mktemp -d)
socket=$folder/redis
redis-server --port 0 --unixsocket "$socket" --dir "$folder" --save '' >"$folder/log" &
server=$!
trap 'kill "$server" 2>/dev/null || true; wait; rm -rf "$folder"' EXIT
redis() { redis-cli -s "$socket" "$@"; }
for _ in {1..300}; do
  redis ping &>/dev/null && break
  sleep 0.05
done

# Sets before, timeouts and after.
member() {
  local output
  output=$("$fleet" "$socket" "$@")
  { read -r _ before _ && read -r _ timeouts && read -r _ after _; } <<<"$output"
}
expect() {
  (("$2")) || {
    echo "FAILED: $1: before=$before timeouts=$timeouts after=$after"
    exit 1
  }
}

member 1 1
expect 'one sample is too few to go by' 'before == 30000 && after == 30000'
member 19 10
expect 'the first member starts at the ceiling, and learns' 'before == 30000 && after >= 40 && after < 15000'
learned=$after
member 1 20000
expect 'a new member starts with that limit' "before == $learned && timeouts == 1"
expect 'a timeout raises it' 'after > before'
raised=$after
redis rpush curfew:look_up junk -5 99999999999999999999 >/dev/null
member 0 0
expect 'junk in the list is passed over' "before == $raised"
member 450 0
expect 'old samples leave the window' "after < $raised && $(redis llen curfew:look_up) == 200"
kill "$server"
wait
member 3 1
expect 'calls work without Redis' 'before == 30000 && timeouts == 0'
