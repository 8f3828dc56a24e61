"""Programs and functions in child processes, whose whole tree ends with the block."""

import contextlib
import io
import locale
import os
import pickle
import shutil
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import IO, Any, TypeAlias, TypeVar

from . import _native
from ._edge import Report, Timeout

_T = TypeVar("_T")
_Limit: TypeAlias = float | timedelta | str | None
_Word: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_Stream: TypeAlias = int | IO[Any] | None


class TimeoutExpired(Timeout, subprocess.TimeoutExpired):
    """The `timeout` of curfew.run ran out. `stdout` and `stderr` have the output so far."""

    __module__ = "curfew"

    def __init__(self, report: Report, cmd: Any, output: Any = None, stderr: Any = None) -> None:
        Timeout.__init__(self, report)
        subprocess.TimeoutExpired.__init__(self, cmd, report.limit or 0.0, output, stderr)
        self.args = (report, cmd)

    def __str__(self) -> str:
        return f"Command {self.cmd!r} {self.report}"


class ChildDied(RuntimeError):
    """The child of curfew.isolated ended with no answer. A negative `returncode` is a signal."""

    __module__ = "curfew"

    def __init__(self, returncode: int) -> None:
        super().__init__(returncode)
        self.returncode = returncode

    def __str__(self) -> str:
        code = self.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
        return f"the child {how} before its function returned"


class ChildTraceback(Exception):
    """The cause of an exception from a child: its traceback there, as text."""


def _stream_number(stream: _Stream) -> int:
    if stream is None:
        return _native.INHERIT
    return stream if isinstance(stream, int) else stream.fileno()


def _environment(env: Mapping[str, str] | Mapping[bytes, bytes]) -> list[bytes]:
    pairs = [(os.fsencode(name), os.fsencode(value)) for name, value in env.items()]
    if any(b"=" in name for name, _ in pairs):
        raise ValueError("illegal environment variable name")
    return [name + b"=" + value for name, value in pairs]


def _words(args: _Word | Sequence[_Word], shell: bool) -> list[bytes]:
    listed = [args] if isinstance(args, str | bytes | os.PathLike) else args
    words = [os.fsencode(word) for word in listed]
    if not words:
        raise ValueError("args is empty: it must start with the program to run")
    return [b"/bin/sh", b"-c", *words] if shell else words


def _locate(program: bytes, env: Mapping[Any, Any]) -> bytes:
    """subprocess looks in the child's PATH, and the library in this process's."""
    path = os.get_exec_path(env)
    if b"/" in program or path == os.get_exec_path():
        return program
    found = shutil.which(os.fsdecode(program), path=os.pathsep.join(path))
    return os.fsencode(found) if found else b""


def run(
    args: _Word | Sequence[_Word],
    *,
    timeout: _Limit = None,
    grace: _Limit = 0.5,
    input: str | bytes | None = None,
    stdin: _Stream = None,
    stdout: _Stream = None,
    stderr: _Stream = None,
    capture_output: bool = False,
    shell: bool = False,
    cwd: _Word | None = None,
    env: Mapping[str, str] | Mapping[bytes, bytes] | None = None,
    check: bool = False,
    text: bool | None = None,
    encoding: str | None = None,
    errors: str | None = None,
) -> subprocess.CompletedProcess[Any]:
    """As subprocess.run, but a stop ends the command and all that it started.

    They get SIGTERM, and SIGKILL after `grace`. That happens at `timeout`, which raises
    TimeoutExpired; when the block around the call stops; and on Ctrl-C.
    """
    if input is not None and stdin is not None:
        raise ValueError("stdin and input arguments may not both be used.")
    if capture_output:
        if stdout is not None or stderr is not None:
            raise ValueError("stdout and stderr arguments may not be used with capture_output.")
        stdout = stderr = subprocess.PIPE
    as_text = bool(text or encoding or errors)
    encoding = encoding or locale.getpreferredencoding(False)
    if input is None:
        data = b"" if stdin == subprocess.PIPE else None
    elif as_text != isinstance(input, str):
        raise TypeError("input must be a str if text is true, and bytes if it isn't")
    elif isinstance(input, str):
        data = input.encode(encoding, errors or "strict")
    else:
        data = bytes(memoryview(input))
    words = _words(args, shell)
    program = words[0]
    variables = None
    if env is not None:
        variables, words[0] = _environment(env), _locate(program, env)
    directory = b"" if cwd is None else os.fsencode(cwd)
    source = _stream_number(stdin if data is None else None)
    streams = (source, _stream_number(stdout), _stream_number(stderr))

    out = err = None
    try:
        with _native.timeout(timeout, cooperative=True):
            stopped, code, out, err, _ = _native.run_program(
                words, variables, directory, streams, data, grace
            )
            if stopped:
                _native.check()
    except Timeout as error:
        raise TimeoutExpired(error.report, args, out, err) from None
    except OSError as error:
        no_directory = cwd is not None and not (os.path.isdir(cwd) and os.access(cwd, os.X_OK))
        error.filename = cwd if no_directory else os.fsdecode(program)
        raise

    def decoded(output: bytes | None) -> str | bytes | None:
        if output is None or not as_text:
            return output
        return io.TextIOWrapper(io.BytesIO(output), encoding, errors).read()

    assert code is not None
    result = subprocess.CompletedProcess(args, code, decoded(out), decoded(err))
    if check:
        result.check_returncode()
    return result


def _flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, ValueError, OSError):
            stream.flush()


def _pickled_error(error: BaseException) -> bytes:
    trace = "\n" + "".join(traceback.format_exception(error)).rstrip()
    try:
        reply = pickle.dumps((error, trace))
        pickle.loads(reply)
    except Exception:
        stand_in = RuntimeError(f"the child raised {error!r}, which can't be pickled")
        return pickle.dumps((stand_in, trace))
    return reply


def isolated(
    function: Callable[..., _T],
    /,
    *args: Any,
    timeout: _Limit = None,
    **kwargs: Any,
) -> _T:
    """Calls `function` in a forked child, which is killed at `timeout` or when the block stops.

    Its value or exception comes back pickled. The function and its arguments needn't be picklable.
    """

    def answer(reply_fd: int) -> None:
        try:
            with contextlib.ExitStack() as blocks:
                if left is not None:  # the parent enforces it: this is for remaining()
                    blocks.enter_context(_native.timeout(left, cooperative=True))
                value = function(*args, **kwargs)
            reply = pickle.dumps((value, None), pickle.HIGHEST_PROTOCOL)
        except BaseException as error:
            reply = _pickled_error(error)
        _flush_output()
        with open(reply_fd, "wb", closefd=False) as pipe:
            pipe.write(reply)

    _flush_output()  # or the child would write it again
    with _native.timeout(timeout, cooperative=True):
        left = _native.remaining()
        stopped, code, _, _, reply = _native.run_function(answer, 0)
        if stopped:
            _native.check()
    if code != 0 or not reply:
        raise ChildDied(code or 0)
    outcome, trace = pickle.loads(reply)
    if trace is not None:
        raise outcome from ChildTraceback(trace)
    value: _T = outcome
    return value
