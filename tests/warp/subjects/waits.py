"""Prints how long each of Python's waits takes when it is given an hour."""

import asyncio
import contextlib
import queue
import signal
import socket
import subprocess
import threading
import time

HOUR = 3600


@contextlib.contextmanager
def timed(name, expected=()):
    start = time.monotonic()
    with contextlib.suppress(expected):
        yield
    print(name, int(time.monotonic() - start))


with timed("sleep"):
    time.sleep(HOUR)
with timed("event"):
    assert not threading.Event().wait(HOUR)
with timed("queue", queue.Empty):
    queue.Queue().get(timeout=HOUR)
with timed("handover"):
    items = queue.Queue()
    threading.Timer(HOUR, items.put, [1]).start()
    assert items.get(timeout=2 * HOUR) == 1
with timed("asyncio", asyncio.TimeoutError):
    asyncio.run(asyncio.wait_for(asyncio.sleep(2 * HOUR), HOUR))
with timed("socket", socket.timeout), socket.create_server(("127.0.0.1", 0)) as server:
    with socket.socket() as client:
        client.settimeout(HOUR)
        client.connect(server.getsockname())
        client.recv(1)
with timed("subprocess", subprocess.TimeoutExpired):
    subprocess.run(["/bin/sleep", "1d"], timeout=HOUR, env={}, capture_output=True)
with timed("alarm"):
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.alarm(HOUR)
    signal.pause()
