"""Carrying a deadline to the next service."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Protocol

from . import _native

_Pairs = Iterable[tuple[str | bytes, str | bytes]]


class _HasItems(Protocol):
    def items(self) -> _Pairs: ...


def _encoded(text: object) -> bytes:
    return text if isinstance(text, bytes) else str(text).encode(errors="replace")


def from_headers(
    headers: _HasItems | _Pairs,
    *,
    default: float | timedelta | str | None = None,
    at_most: float | timedelta | str | None = None,
) -> _native.Token:
    """A token with the tightest deadline among a request's headers.

    With no readable one it has `default`. Whatever the request asks, it has `at_most` at most.
    """
    if isinstance(headers, str | bytes):
        raise TypeError("headers must be a mapping, or pairs of a name and a value")
    pairs = headers.items() if hasattr(headers, "items") else headers
    fields = [(_encoded(name), _encoded(value)) for name, value in pairs]
    return _native.admit(fields, default, at_most)


def to_headers(*names: str) -> dict[str, str]:
    """The calling thread's deadline, as X-TIMEx-Deadline or else as the headers named."""
    values = {name: _native.format_header(name) for name in names or ["X-TIMEx-Deadline"]}
    return {name: value for name, value in values.items() if value}
