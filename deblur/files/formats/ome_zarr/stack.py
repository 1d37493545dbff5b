"""A Zarr array as pages, of which only what is asked for is in memory."""

import math
import threading
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from deblur.files.picture import Pixels

Box = tuple[slice, ...]

_ALL = slice(None), slice(None)
_BLOCK = 2**22  # Samples that are copied at once.


def boxes(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    spans = (
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    )
    return product(*spans)


class Stack:
    """`axes` has a `Series`' letter, Y or X for each axis. Pages are counted in C order."""

    def __init__(self, array: Any, axes: str) -> None:
        self.array, self.axes, self._plane = array, axes, (axes.index("Y"), axes.index("X"))
        self.dtype = np.dtype(array.dtype).newbyteorder("=")
        self.size: tuple[int, ...] = tuple(array.shape[axis] for axis in self._plane)
        self.grid = tuple(size for size, a in zip(array.shape, axes, strict=True) if a not in "YX")
        self._lock = threading.Lock()

    def _key(self, pages: Sequence[int], box: Box) -> Box:
        """The pages are neighbours along one axis."""
        first, last = (np.unravel_index(page, self.grid) for page in (pages[0], pages[-1]))
        spans = (slice(int(start), int(end) + 1) for start, end in zip(first, last, strict=True))
        return tuple(box["YX".index(axis)] if axis in "YX" else next(spans) for axis in self.axes)

    def read(self, pages: Sequence[int], box: Box = _ALL) -> Pixels:
        """Return (pages, rows, columns)."""
        try:
            block = np.moveaxis(self.array[self._key(pages, box)], self._plane, (-2, -1))
        except (MemoryError, OSError):
            raise
        except Exception as error:  # Each codec has its own.
            raise OSError(f"a chunk of the OME-Zarr is truncated or damaged ({error})") from error
        return np.ascontiguousarray(block.reshape(len(pages), *block.shape[-2:]), self.dtype)

    def write(self, pages: Sequence[int], box: Box, samples: Pixels) -> None:
        key = self._key(pages, box)
        outer = [s.stop - s.start for s, a in zip(key, self.axes, strict=True) if a not in "YX"]
        block = np.moveaxis(samples.reshape(*outer, *samples.shape[1:]), (-2, -1), self._plane)
        with self._lock:  # Neighbouring blocks share chunks.
            self.array[key] = block

    def stacks(self) -> list[list[int]]:
        """Return the pages in runs that share their chunks along the depth."""
        outer, pages = self.axes.replace("Y", "").replace("X", ""), np.arange(math.prod(self.grid))
        if "Z" not in outer:
            return pages.reshape(-1, 1).tolist()
        pages = np.moveaxis(pages.reshape(self.grid), outer.index("Z"), -1)
        depth, step = pages.shape[-1], self.array.chunks[self.axes.index("Z")]
        runs = pages.reshape(-1, depth).tolist()
        return [run[start : start + step] for run in runs for start in range(0, depth, step)]

    def blocks(self) -> Iterator[tuple[list[int], Box]]:
        """Cover the array with blocks of whole chunks."""
        rows, columns = (self.array.chunks[axis] for axis in self._plane)
        for pages in self.stacks():
            times = max(math.isqrt(_BLOCK // (len(pages) * rows * columns)), 1)
            yield from ((pages, box) for box in boxes(self.size, (times * rows, times * columns)))


class Plane:
    """Stands in for a page's colour. A slice of it is another; `np.asarray` reads it."""

    __slots__ = "_spans", "number", "stack"

    def __init__(self, stack: Stack, number: int, spans: tuple[range, ...]) -> None:
        self.stack, self.number, self._spans = stack, number, spans

    @property
    def shape(self) -> tuple[int, ...]:
        return *map(len, self._spans), 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stack.dtype

    def __getitem__(self, where: Any) -> "Plane":
        if where is ... or where[0] is ...:  # It has one sample for each pixel.
            return self
        return Plane(self.stack, self.number, tuple(map(range.__getitem__, self._spans, where)))

    def copy(self) -> "Plane":
        return self

    def box(self, within: Box = _ALL) -> Box:
        """Return where a part of it lies in the stack."""
        return tuple(slice(span.start, span.stop) for span in self[within]._spans)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Pixels:
        return np.asarray(self.stack.read([self.number], self.box())[0, ..., np.newaxis], dtype)
