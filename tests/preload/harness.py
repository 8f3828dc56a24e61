"""What the Python tests share: the launcher, and servers of their own on loopback."""

import contextlib
import http.server
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unittest
from pathlib import Path

INJECT = os.environ["TEST_INJECT"]
SHIM = os.environ["TEST_SHIM"]
LIMIT = 0.25
GENEROUS = 15  # a JVM starting on a loaded machine included
# Nothing of the caller's environment, which might name a proxy.
CLEAN = {"PATH": "/usr/local/bin:/usr/bin:/bin", "LC_ALL": "C.UTF-8", "HOME": "/nonexistent"}
UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1}


def table_row(text, peer):
    """The peer's row of an --observe table, in seconds."""
    names = re.search(r"^peer +(.*)$", text, re.M)[1].split()
    cells = re.search(rf"^{re.escape(peer)} +(.*)$", text, re.M)[1].split()
    parts = [re.fullmatch(r"([\d.]+)(\w*)", cell) for cell in cells]
    return {name: float(one[1]) * UNITS.get(one[2], 1) for name, one in zip(names, parts) if one}


def run(*command, env=None, **options):
    start = time.monotonic()
    result = subprocess.run(
        [str(word) for word in command],
        env={**CLEAN, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        **{"timeout": 60, **options},
    )
    result.took = time.monotonic() - start
    return result


def inject(options, *command, **rest):
    words = options.split() if isinstance(options, str) else options
    return run(INJECT, *words, "--", *command, **rest)


def watchers_of(pid):
    """The watchers that bear the mark of a process that a test started."""

    def mark(folder):
        return re.search(r"Max file locks +(\S+)", (folder / "limits").read_text())[1]

    wanted, found = mark(Path(f"/proc/{pid}")), []
    assert wanted.isdigit(), "it has no mark"
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, TypeError):
            if (folder / "comm").read_text() == "curfew-watcher\n" and mark(folder) == wanted:
                found.append(int(folder.name))
    return found


def python(source, *arguments):
    return [sys.executable, "-I", "-c", source, *arguments]


class Case(unittest.TestCase):
    def keep(self, context):
        value = context.__enter__()
        self.addCleanup(context.__exit__, None, None, None)
        return value

    def folder(self):
        return Path(self.keep(tempfile.TemporaryDirectory()))

    def assert_timed_out(self, result, message, limit):
        """The program ended by itself with its own message, after the shim's line."""
        self.assertRegex(result.stdout + result.stderr, message)
        self.assertRegex(result.stderr, rf"curfew: \S+: \w+ on .* timed out: {limit} limit 250ms, ")
        self.assertGreater(result.returncode, 0)
        self.assertGreaterEqual(result.took, LIMIT)
        self.assertLess(result.took, LIMIT + GENEROUS)


@contextlib.contextmanager
def mute_server():
    """Connections succeed, and are never answered."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@contextlib.contextmanager
def full_server():
    """Its backlog is full, so that connecting hangs."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        with socket.create_connection(listener.getsockname()):
            yield listener.getsockname()[1]


@contextlib.contextmanager
def web_server(folder):
    """Serves a folder. /drip never ends, and /slow answers after LIMIT."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=folder)

        def log_message(self, *arguments):
            pass

        def do_GET(self):
            if self.path not in ("/drip", "/slow"):
                return super().do_GET()
            time.sleep(LIMIT if self.path == "/slow" else 0)
            self.send_response(200)
            self.end_headers()
            with contextlib.suppress(OSError):
                for _ in range(3000 if self.path == "/drip" else 1):
                    self.wfile.write(b"x")
                    time.sleep(0.01)

    class Server(http.server.ThreadingHTTPServer):
        def server_bind(self):
            self.socket.bind(self.server_address)  # without looking its own name up
            self.server_port = self.socket.getsockname()[1]

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
