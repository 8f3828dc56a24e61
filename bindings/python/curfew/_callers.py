"""Who may hold a block open: functions, and not coroutines."""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from types import FrameType
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")

_AWAITS = inspect.CO_COROUTINE | inspect.CO_ITERABLE_COROUTINE | inspect.CO_ASYNC_GENERATOR
_ADVICE = (
    "a curfew block can't be used in a coroutine, where it would stop the thread's other tasks "
    "too: use asyncio.timeout, and curfew.to_thread for blocking work"
)


def refuse_coroutine(frame: FrameType | None) -> None:
    """Looks through the context managers that enter a block for their caller. None always fails."""
    if frame is None:
        raise RuntimeError(_ADVICE)
    while frame is not None:
        code, caller = frame.f_code, frame.f_back
        if code.co_flags & _AWAITS:
            raise RuntimeError(_ADVICE)
        if code.co_flags & inspect.CO_GENERATOR:
            for_caller = caller is not None and caller.f_code.co_name == "__enter__"
        else:
            for_caller = code.co_name in ("__enter__", "enter_context")
        frame = caller if for_caller else None


def decorate(block: AbstractContextManager[object], function: Callable[_P, _T]) -> Callable[_P, _T]:
    if not callable(function) or isinstance(function, type | staticmethod):
        raise TypeError(f"a limit goes directly on a function, not on {function!r}")
    bodies = (function, type(function).__call__)
    if any(inspect.iscoroutinefunction(one) or inspect.isasyncgenfunction(one) for one in bodies):
        raise TypeError(_ADVICE)
    if inspect.isgeneratorfunction(function):
        raise TypeError(
            "calling a generator function runs none of it: put the limit around the loop over it"
        )

    @functools.wraps(function)
    def limited(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with block:
            return function(*args, **kwargs)

    return limited
