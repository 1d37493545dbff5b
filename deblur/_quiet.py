"""Ignore a library's warnings on one thread. `warnings.catch_warnings` acts on all of them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_ignoring = ContextVar("ignoring", default=False)


class _WhileIgnoring(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _ignoring.get()


class _IgnoredWarning(Warning, metaclass=_WhileIgnoring):
    """As a filter's category: every warning inside `ignoring_warnings`, and none outside."""


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _IgnoredWarning, None, 0), _ignoring.set(True)
    filters.insert(0, entry)  # `filterwarnings` would merge it with another thread's.
    try:
        yield
    finally:
        _ignoring.reset(token)
        with suppress(ValueError):  # The caller has reset the filters.
            filters.remove(entry)
