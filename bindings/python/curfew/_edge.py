"""What a stop becomes at the edge of its block."""

import builtins
import errno
import traceback
from dataclasses import dataclass, field

from ._native import Stopped


@dataclass(frozen=True)
class Report:
    """Which limit stopped the work, and where the work was."""

    cancelled: bool
    name: str
    """Of the block or token that stopped, or empty."""
    limit: float | None
    """Its limit in seconds."""
    elapsed: float
    """Seconds from its start until the block was left."""
    call: str
    """The system call that was blocked, or empty."""
    cut_short: bool
    """Some C code was given the stop as an answer that looks whole, such as an end of file."""
    stack: traceback.StackSummary = field(repr=False)
    """Where the work was, innermost last. Empty if nothing was raised there."""

    def __str__(self) -> str:
        text = f"{self.name!r} " if self.name else ""
        text += f"{'cancelled' if self.cancelled else 'timed out'} after {self.elapsed:.3f}s"
        if self.limit is not None and not self.cancelled:
            text += f" (limit {self.limit:g}s)"
        if self.call:
            text += f", blocked in {self.call}"
        if self.stack:
            place = self.stack[-1]
            text += f", at {place.filename}:{place.lineno} in {place.name}"
        return text


class Timeout(TimeoutError):
    """A block ran out of time."""

    __module__ = "curfew"

    def __init__(self, report: Report) -> None:
        OSError.__init__(self, report)
        self.errno = errno.ETIMEDOUT
        self.report = report


class Cancelled(Exception):
    """A block's token was cancelled."""

    __module__ = "curfew"

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report


def _must_pass(error: BaseException | None) -> bool:
    """Ctrl-C, sys.exit and the like say more than the stop does."""
    if isinstance(error, getattr(builtins, "BaseExceptionGroup", ())):
        return any(_must_pass(part) for part in getattr(error, "exceptions"))  # noqa: B009
    return error is not None and not isinstance(error, Exception | Stopped)


def _stack_of(error: BaseException | None, before: BaseException | None) -> traceback.StackSummary:
    """A library may have wrapped the first error in its own, several times."""
    seen = {id(before), id(None)}
    origin = None
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        origin = error.__traceback__ or origin
        error = None if isinstance(error, Stopped) else error.__cause__ or error.__context__
    places = [
        traceback.FrameSummary(
            frame.f_code.co_filename, line, frame.f_code.co_name, lookup_line=False
        )
        for frame, line in traceback.walk_tb(origin)
        if frame.f_globals.get("__package__") != __package__
    ]
    return traceback.StackSummary.from_list(places)


def at_edge(
    error: BaseException | None,
    first_stop: Stopped | None,
    handled_before: BaseException | None,
    is_own: bool,
    facts: tuple[bool, str, float | None, float, str, bool],
) -> None:
    """For a block whose work was told to stop. Returning lets `error` go on."""
    if _must_pass(error) or (isinstance(error, Stopped) and not is_own):
        return
    if not is_own:
        raise Stopped from error
    report = Report(*facts, _stack_of(first_stop or error, handled_before))
    raise (Cancelled if report.cancelled else Timeout)(report) from error or first_stop
