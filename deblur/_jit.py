"""The one way that this package compiles a kernel."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math except the assumption that NaN and infinity never occur.
_REORDER = {"reassoc", "contract", "nsz", "arcp", "afn"}


class _ForgivingCache:
    """Wraps numba's cache. It only saves time, so a full or damaged one just means compiling."""

    def __init__(self, cache: Any) -> None:
        self._inner = cache
        # The index is written first, so after a failure it may name an older kernel's file.
        self.load_overload = partial(self._attempt, cache.load_overload, cache.flush)
        self.save_overload = partial(self._attempt, cache.save_overload, cache.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    @staticmethod
    def _attempt(method: Any, forget: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(Exception):
                forget()
            return None


def _compile(function: _Function, **options: Any) -> _Function:
    jit: Any = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        compiled = jit(cache=True)(function)
    except Exception:  # As when neither the package nor the user's cache folder is writable.
        return cast(_Function, jit()(function))
    with suppress(AttributeError):  # These names are private. Without them, numba's cache stays.
        compiled._cache = _ForgivingCache(compiled._cache)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile a serial, cached kernel that releases the GIL and keeps IEEE arithmetic."""
    return _compile(function)


def simd_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, and let the compiler reorder sums so that loops vectorise."""
    return _compile(function, fastmath=_REORDER)


def inlined(function: _Function) -> _Function:
    """Compile a helper into each kernel that calls it.

    Keep it in the caller's file: numba's cache notices changes to that file alone.
    """
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def simd_helper(function: _Function) -> _Function:
    """Like `inlined`, for a `simd_kernel`. LLVM does the inlining, which compiles far sooner."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"forceinline": True, "error_model": "numpy", "fastmath": _REORDER}
    return cast(_Function, numba.njit(**options)(function))
