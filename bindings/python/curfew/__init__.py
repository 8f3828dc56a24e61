"""Timeouts that stop Python loops and blocked calls alike, in any thread.

with curfew.timeout(0.2):
    requests.get(url)  # raises curfew.Timeout, a TimeoutError that says where it was stuck
"""

import atexit
import os

from . import _callers, _edge, _landing, _native
from ._children import ChildDied, TimeoutExpired, isolated, run
from ._edge import Cancelled, Report, Timeout
from ._headers import from_headers, to_headers
from ._native import Block, Stopped, Token, check, remaining, shield, timeout
from ._tasks import to_thread

__all__ = [
    "Block",
    "Cancelled",
    "ChildDied",
    "Report",
    "Stopped",
    "Timeout",
    "TimeoutExpired",
    "Token",
    "check",
    "from_headers",
    "isolated",
    "remaining",
    "run",
    "shield",
    "timeout",
    "to_headers",
    "to_thread",
]
__version__ = _native.VERSION

_native.connect(
    _landing.do_nothing,
    _landing.claim_signal,
    _landing.can_raise,
    _edge.at_edge,
    _callers.decorate,
    _callers.refuse_coroutine,
)
os.register_at_fork(after_in_child=_native.after_fork)
atexit.register(_native.before_exit)
