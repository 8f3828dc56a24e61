"""Blocking work for asyncio."""

import contextvars
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ._native import Token

_P = ParamSpec("_P")
_T = TypeVar("_T")

_LONGEST_WAIT_FOR_CLEAN_UP = 0.5


async def to_thread(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """As asyncio.to_thread, but the work stops when the awaiting task is cancelled.

    The task then waits up to half a second for the work to unwind.
    """
    import asyncio  # it is slow to import, and the caller has done so

    token = Token.current()
    context = contextvars.copy_context()
    limited = token(lambda: function(*args, **kwargs))
    work = asyncio.get_running_loop().run_in_executor(None, context.run, limited)
    try:
        await asyncio.wait([work])
    except BaseException as error:
        token.cancel()
        work.add_done_callback(lambda done: done.cancelled() or done.exception())
        if isinstance(error, asyncio.CancelledError):
            await asyncio.wait([work], timeout=_LONGEST_WAIT_FOR_CLEAN_UP)
        raise
    return work.result()
