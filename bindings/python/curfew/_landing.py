"""Where in a thread's bytecode a Stopped may land.

CPython raises a signal handler's exception, or an asynchronous one, at a function's start, after a
call, or at a loop's backward jump. From 3.11 on, the instruction that it blames for the last kind
can be missing from the table of exception handlers: in 3.13 the jump of a loop that ends in a
condition, and before that the one ahead of a one-line `while True:`. An exception there skips every
`finally` and `__exit__` around the loop, the block's own among them. Such a loop is stopped at its
head instead, through sys.monitoring or a trace function.

3.10 also raises one on the way into an exception handler, which is then skipped. So there, none is
left waiting for a call that might fail.
"""

import bisect
import dis
import functools
import signal
import sys
from types import CodeType, FrameType
from typing import Any, NamedTuple

from . import _native

_monitoring: Any = getattr(sys, "monitoring", None)
_UNRESERVED_TOOLS = (4, 3)
# From 3.13 on, a backward jump looks for exceptions before it jumps.
_RAISES_AT_JUMP = sys.version_info >= (3, 13)
_RAISES_BEFORE_HANDLER = sys.version_info < (3, 11)
_DELICATE = {
    *("__enter__", "__exit__", "__del__", "acquire", "release"),
    *("_acquireLock", "_releaseLock", "_acquire_restore", "_release_save"),  # logging, threading
}


class _Loops(NamedTuple):
    heads: frozenset[int]
    unguarded_jumps: frozenset[int]


def do_nothing() -> None:
    """A place for an asynchronous exception to land harmlessly."""


def claim_signal(earlier: int) -> int:
    """Returns the real-time signal that now has the handler, or 0. A child keeps its parent's.

    One above the library's is best: if both are pending, the lower finds the call that was blocked.
    """
    top = signal.SIGRTMAX
    choices = [*range(top - 3, top), *range(top - 8, signal.SIGRTMIN, -1)]
    number = earlier or next(filter(_native.signal_is_free, choices), 0)
    try:
        signal.signal(number, _native.on_signal)
    except ValueError:  # there is none, or this isn't Python's main thread
        return 0
    return number


@functools.lru_cache(maxsize=256)
def _loops_of(code: CodeType) -> _Loops:
    bytecode = dis.Bytecode(code)
    entries = getattr(bytecode, "exception_entries", ())
    guarded = {at for entry in entries for at in range(entry.start, entry.end)}
    instructions = list(bytecode)
    working = [one.offset for one in instructions if one.opname != "NOP"]  # a NOP may be unguarded
    heads, unguarded = set(), set()
    for jump in instructions:
        if _RAISES_BEFORE_HANDLER and "JUMP" in jump.opname and jump.argval <= jump.offset:
            heads.add(jump.argval)
        elif jump.opname == "JUMP_BACKWARD":
            head = working[bisect.bisect_left(working, jump.argval)]
            heads.add(head)
            raised_at = jump.offset if _RAISES_AT_JUMP else jump.argval - 2
            if head in guarded and raised_at not in guarded:
                unguarded.add(jump.offset)
    return _Loops(frozenset(heads), frozenset(unguarded))


@functools.cache
def _tool() -> int | None:
    for tool in _UNRESERVED_TOOLS:
        if _monitoring.get_tool(tool) is None:
            _monitoring.use_tool_id(tool, "curfew")
            _monitoring.register_callback(tool, _monitoring.events.INSTRUCTION, _at_instruction)
            return tool
    return None


def _at_instruction(code: CodeType, offset: int) -> None:
    if offset in _loops_of(code).heads:
        _monitoring.set_local_events(_tool(), code, 0)
        _native.check_due()


def _is_delicate(frame: FrameType) -> bool:
    return frame.f_code.co_name in _DELICATE or frame.f_globals.get("__name__") == "contextlib"


def _is_at_loop_head(frame: FrameType) -> bool:
    return not _is_delicate(frame) and frame.f_lasti in _loops_of(frame.f_code).heads


def _is_entering_handler(frame: FrameType, operation: str) -> bool:
    """For the calling thread's own frame."""
    place = sys.exc_info()[2]
    if place is not None and (place.tb_frame, place.tb_lasti) == (frame, frame.f_lasti):
        return True
    return operation in ("RERAISE", "RAISE_VARARGS")


def _stop_at_loop_head(thread: int, frame: FrameType) -> bool:
    """False if a debugger or the like has taken the means."""
    if _monitoring is None:
        if frame.f_trace is not None:
            return False
        # A jump to itself starts no line.
        frame.f_trace_opcodes = _is_at_loop_head(frame)
        return _native.check_at_next_line(thread, _is_at_loop_head)
    if _tool() is None:
        return False
    _monitoring.set_local_events(_tool(), frame.f_code, _monitoring.events.INSTRUCTION)
    return True


def can_raise(thread: int, frame: FrameType, at_once: bool, patient: bool, wary: bool) -> bool:
    """Whether to raise now in the thread that is paused in `frame`. If not, it is asked again.

    Unless `at_once`, the exception waits for the thread to look for it. If the thread is in a C
    call that is about to fail, that would be in the clean-up, so a `patient` caller is put off.
    A `wary` one is put off in code that takes something or gives it back, which may be the block.
    """
    code, offset = frame.f_code, frame.f_lasti
    if frame.f_globals is globals():
        return False
    if wary and _is_delicate(frame):
        return False
    if offset < 0:
        return True
    operation = dis.opname[code.co_code[offset]]
    if dis.opname[code.co_code[offset - 2]] == "LOAD_SPECIAL":
        return False  # from 3.14 on: __enter__ has been called, but its block hasn't begun
    if _RAISES_BEFORE_HANDLER and at_once:
        return not _is_entering_handler(frame, operation)
    at_once = at_once or "JUMP" in operation or operation == "RESUME"
    if _RAISES_BEFORE_HANDLER and not at_once and _stop_at_loop_head(thread, frame):
        return False
    unguarded = _loops_of(code).unguarded_jumps
    if (offset in unguarded if at_once else unguarded) and _stop_at_loop_head(thread, frame):
        return False
    return at_once or not patient
