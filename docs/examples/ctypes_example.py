"""libcurfew through ctypes alone: a 100 ms scope ends a read that would block for ever."""

import ctypes
import errno
import os
import sys

curfew = ctypes.CDLL("libcurfew.so.0")
curfew.curfew_enter.argtypes = [ctypes.c_int64, ctypes.c_void_p]
curfew.curfew_enter.restype = ctypes.c_int64  # handles and nanoseconds have 64 bits
curfew.curfew_leave.argtypes = [ctypes.c_int64, ctypes.c_void_p]
curfew.curfew_read.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t]
curfew.curfew_read.restype = ctypes.c_ssize_t

silent_pipe, _ = os.pipe()
scope = curfew.curfew_enter(100_000_000, None)
if scope < 0:
    raise OSError(-scope, os.strerror(-scope))
try:
    got = curfew.curfew_read(silent_pipe, ctypes.create_string_buffer(64), 64)
    checked = curfew.curfew_check()
finally:
    verdict = curfew.curfew_leave(scope, None)
print("read:", os.strerror(-got))
sys.exit(0 if got == checked == verdict == -errno.ETIMEDOUT else 1)
