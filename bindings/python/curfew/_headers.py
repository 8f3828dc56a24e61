"""Carrying a deadline to the next service."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Protocol

from . import _native

_Pairs = Iterable[tuple[str | bytes, object]]


class _HasItems(Protocol):
    def items(self) -> _Pairs: ...


def _encoded(text: object) -> bytes:
    return text if isinstance(text, bytes) else str(text).encode(errors="replace")


def _fields(name: object, value: object) -> list[tuple[bytes, bytes]]:
    """A WSGI environ has its own form of the names, and some mappings have lists of values."""
    text = _encoded(name)
    if text.startswith(b"HTTP_"):
        text = text.removeprefix(b"HTTP_").replace(b"_", b"-")
    return [(text, _encoded(one)) for one in (value if isinstance(value, list) else [value])]


def from_headers(
    headers: _HasItems | _Pairs,
    *,
    default: float | timedelta | str | None = None,
    at_most: float | timedelta | str | None = None,
) -> _native.Token:
    """A token with the tightest deadline among a request's headers.

    With no readable one it has `default`. Whatever the request asks, it has `at_most` at most.
    """
    if isinstance(headers, str | bytes | None):
        raise TypeError("headers must be a mapping, or pairs of a name and a value")
    pairs = headers.items() if hasattr(headers, "items") else headers
    fields = [field for name, value in pairs for field in _fields(name, value)]
    return _native.admit(fields, default, at_most)


def to_headers(*names: str) -> dict[str, str]:
    """The calling thread's deadline, as X-TIMEx-Deadline or else as the headers named."""
    values = {name: _native.format_header(name) for name in names or ["X-TIMEx-Deadline"]}
    return {name: value for name, value in values.items() if value}
