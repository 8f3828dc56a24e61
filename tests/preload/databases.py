"""Real PostgreSQL and Redis servers, each in a temporary folder."""

import contextlib
import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time

from harness import CLEAN, run


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def serving(command, probe, stop, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([str(word) for word in command], env=CLEAN, **quiet, **options) as server:
        try:
            give_up = time.monotonic() + 60
            while run(*probe).returncode != 0:
                assert server.poll() is None and time.monotonic() < give_up, command
                time.sleep(0.05)
            yield
        finally:
            server.send_signal(stop)


@contextlib.contextmanager
def postgres():
    """Yields the port, and the folder of its Unix socket."""
    tools = os.path.dirname(max(glob.glob("/usr/lib/postgresql/*/bin/initdb")))
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        who = {"cwd": folder}
        if os.geteuid() == 0:
            who["user"] = "nobody"  # it refuses to run as root
            shutil.chown(folder, "nobody")
        made = run(f"{tools}/initdb", "-N", "-A", "trust", "-U", "test", f"{folder}/data", **who)
        assert made.returncode == 0, made.stderr
        port = free_port()
        command = [f"{tools}/postgres", "-D", f"{folder}/data", "-F", "-k", folder]
        where = ["-h", "127.0.0.1", "-p", port]
        with serving(command + where, [f"{tools}/pg_isready", *where], signal.SIGQUIT, **who):
            yield port, folder


@contextlib.contextmanager
def redis(*launcher):
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
        command = [*launcher, "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
        with serving(command, ["redis-cli", "-p", port, "ping"], signal.SIGTERM, cwd=folder):
            yield port
