"""slow_mount.py FOLDER COMMAND...: runs the command beside an empty FUSE file system at FOLDER,
which takes a tenth of a second over each answer. Give it a mount namespace of its own."""

import ctypes
import errno
import os
import struct
import subprocess
import sys
import threading
import time

INIT = 26


def serve(device):
    while True:
        operation, ticket = struct.unpack_from("4xIQ", os.read(device, 1 << 20))
        time.sleep(0.1)
        # Version 7.31 of the protocol, with no options.
        error, body = (0, struct.pack("II56x", 7, 31)) if operation == INIT else (errno.ENOENT, b"")
        os.write(device, struct.pack("IiQ", 16 + len(body), -error, ticket) + body)


device = os.open("/dev/fuse", os.O_RDWR)
options = f"fd={device},rootmode=40000,user_id={os.getuid()},group_id={os.getgid()}"
if ctypes.CDLL(None).mount(b"slow", sys.argv[1].encode(), b"fuse", 0, options.encode()) != 0:
    sys.exit("can't mount")
threading.Thread(target=serve, args=[device], daemon=True).start()
sys.exit(subprocess.run(sys.argv[2:]).returncode)
