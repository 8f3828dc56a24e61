"""Gives the server recipe more clients than it has threads: crowd.py PAGE

Each must get a 503 and no reset, whether its budget runs out in the queue or the server shuts down.
"""

import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

CLIENTS = 900
# The budget is 2 s. If queueing didn't count, four rounds of 256 requests would take 8 s.
LONGEST_WAIT = 6


def connect(port):
    for _ in range(3000):
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=30)
        except ConnectionRefusedError:
            time.sleep(0.01)
    sys.exit("the server isn't listening")


def crowd(program, port, shut_down):
    with subprocess.Popen([program], stderr=subprocess.DEVNULL) as server, ExitStack() as stack:
        stack.callback(server.kill)
        clients = [stack.enter_context(connect(port)) for _ in range(CLIENTS)]
        for client in clients:
            client.sendall(b"GET /60000 HTTP/1.0\r\n\r\n")
        start = time.monotonic()
        if shut_down:
            server.terminate()
        for client in clients:
            with client, client.makefile("rb") as reply:
                assert reply.read().startswith(b"HTTP/1.0 503")
        waited = time.monotonic() - start
        assert waited < LONGEST_WAIT, waited
        server.terminate()
        assert server.wait(30) == 0
    print(f"{CLIENTS} clients had a 503 within {waited:.1f} s" + " of SIGTERM" * shut_down)


def main():
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    source = re.search(r"```c\n(.*?)```", Path(sys.argv[1]).read_text(), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "server.c").write_text(source.replace("9090", str(port)))
        build = "cc server.c -o server $(pkg-config --cflags --libs libcurfew)"
        subprocess.run(build, shell=True, cwd=folder, check=True)
        for shut_down in (True, False):
            crowd(Path(folder, "server"), port, shut_down)


main()
