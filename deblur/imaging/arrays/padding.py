"""Place a frame in the middle of a larger canvas whose FFT is fast along the last two axes."""

from collections.abc import Iterable
from typing import NamedTuple

from scipy import fft

from deblur.imaging.arrays.types import Region


class Padding(NamedTuple):
    shape: tuple[int, ...]
    """The canvas's size along each spatial axis."""
    pads: list[tuple[int, int]]
    """The margins before and after the frame on each axis, as `numpy.pad` takes them."""
    frame: Region


def centred(frame: tuple[int, ...], least: Iterable[int]) -> Padding:
    """Centre a frame of this shape on a canvas that is at least `least` along each axis."""
    *deep, rows, columns = map(int, least)
    shape = *deep, *(fft.next_fast_len(size, real=True) for size in (rows, columns))
    spare = [outer - inner for outer, inner in zip(shape, frame, strict=True)]
    pads = [(extra // 2, extra - extra // 2) for extra in spare]
    inside = (slice(pad[0], pad[0] + size) for pad, size in zip(pads, frame, strict=True))
    return Padding(shape, pads, tuple(inside))
