"""writer.py WAY [ADDRESS]: writes 512 KiB, and gives up after an hour without room.

It writes to standard output, or to a path, a Unix socket or a TCP port.
"""

import ctypes
import os
import select
import signal
import socket
import stat
import sys

HOUR = 3600
SIZE = 1 << 19
PR_SET_DUMPABLE = 4


def open_output(address):
    if address.isdigit():
        client = socket.create_connection(("127.0.0.1", int(address)))
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        return client.detach()
    if not stat.S_ISSOCK(os.stat(address).st_mode):
        return os.open(address, os.O_WRONLY | os.O_NOCTTY)
    client = socket.socket(socket.AF_UNIX)
    client.connect(address)
    return client.detach()


def make_wait(way, fd):
    if way == "select":
        return lambda: select.select([], [fd], [], HOUR)[1]
    poller = select.poll() if way == "poll" else select.epoll()
    poller.register(fd, select.POLLOUT | (select.EPOLLET if way == "edge" else 0))
    return lambda: poller.poll(HOUR * 1000 if way == "poll" else HOUR)


def main(way, address=None):
    fd = open_output(address) if address else sys.stdout.fileno()
    blocks = way in ("write", "hidden", "splice")
    if way == "hidden":
        ctypes.CDLL(None).prctl(PR_SET_DUMPABLE, 0)
    if blocks:
        signal.signal(signal.SIGALRM, lambda *_: sys.exit("timed out"))
        signal.alarm(HOUR)
    os.set_blocking(fd, blocks)
    wait = None if blocks else make_wait(way, fd)
    left = SIZE
    if way == "splice":
        source = os.memfd_create("zeros")
        os.truncate(source, SIZE)
        while left:
            left -= os.splice(source, fd, left)
    while left:
        try:
            left -= os.write(fd, bytes(min(left, 1 << 16)))
        except BlockingIOError:
            wait() or sys.exit("timed out")


main(*sys.argv[1:])
