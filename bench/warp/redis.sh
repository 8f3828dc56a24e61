#!/usr/bin/env bash
# Run under `curfew warp`: a key with an hour to live, watched once a minute over one TCP connection.
set -euo pipefail

port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
redis-server --bind 127.0.0.1 --port "$port" --save '' >/dev/null &
trap 'kill $!' EXIT
ask() { redis-cli -h 127.0.0.1 -p "$port" "$@"; }

until ask ping >/dev/null 2>&1; do sleep 1; done
ask set key value ex 3600 >/dev/null
sleep 30
answers=$(ask -r 61 -i 60 exists key | uniq -c | xargs)
[[ $answers == '60 1 1 0' ]]
