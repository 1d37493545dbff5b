"""The restoration of an OME-Zarr into another, with only a few tiles in memory at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from deblur.files import formats
from deblur.files.fitting import fit
from deblur.files.formats import ome_zarr
from deblur.files.formats.ome_zarr.stack import Box, Plane, Stack
from deblur.files.picture import Page, Picture, Pixels, white
from deblur.files.reading import read_store
from deblur.files.samples import depth
from deblur.files.writing import output_format
from deblur.imaging.arrays.types import Where
from deblur.limits import MAX_PIXELS, Limits
from deblur.options.files import Options
from deblur.pipeline.pages import PictureRestoration
from deblur.pipeline.parts import Part

_MAX_STREAMED = 200 * MAX_PIXELS  # In place of the default limit, which is there to guard memory.
_GLIMPSE = 2048


def streams(source: Path, output: Path, options: Options) -> bool:
    """Whether a file can be restored without being read whole."""
    needs_pages = options.figure or options.residual_map or options.linear or options.finds_defocus
    return ome_zarr.is_store(source) and output_format(output) is formats.ZARR and not needs_pages


def open_lazily(source: Path, options: Options) -> Picture:
    pixels = _MAX_STREAMED if options.max_pixels == MAX_PIXELS else options.max_pixels
    return read_store(source, Limits(pixels), lazily=True)


def glimpse(picture: Picture, options: Options) -> Picture:
    """Return the middle of each page, which is all that an estimate of the blur may read."""
    if options.estimate_from:
        return picture

    def middle(page: Page) -> Page:
        starts = (max(size - _GLIMPSE, 0) // 2 for size in page.colour.shape[:2])
        return Page(page.colour[tuple(slice(start, start + _GLIMPSE) for start in starts)])

    return replace(picture, pages=list(map(middle, picture.pages)))


def _plane(picture: Picture, page: int) -> Plane:
    return cast(Plane, picture.pages[page].colour)


def _converted(stacks: list[Stack], dtype: str) -> tuple[Picture, Picture]:
    """Return a sample of each before and after conversion: the largest, if that sets the scale."""
    peaks = [np.zeros((1, 1, 1), stack.dtype) for stack in stacks]
    for stack, peak in zip(stacks, peaks, strict=True):
        for block in stack.blocks() if stack.dtype.kind == "f" and dtype.startswith("u") else ():
            values = np.abs(stack.read(*block))
            peak[...] = values.max(initial=peak.item(), where=np.isfinite(values))
    before = Picture(list(map(Page, peaks)), formats.ZARR.name)
    return before, before if dtype == "same" else depth.converted(before, np.dtype(dtype))


class _Transfer:
    """From the input's arrays to the result's. After one failure the other tiles fail at once."""

    def __init__(self, gain: float) -> None:
        self.gain, self.targets = gain, dict[Stack, Stack]()
        self._failure: OSError | None = None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._failure:
            raise OSError(*self._failure.args)
        try:
            yield
        except OSError as error:
            self._failure = error
            raise

    def read(self, stack: Stack, pages: list[int], box: Box) -> Pixels:
        with self._guarded():
            return stack.read(pages, box)

    def write(
        self,
        plane: Plane,
        pages: list[int],
        box: Box,
        light: Pixels | None = None,
        account: depth.LightAccount | None = None,
    ) -> None:
        """Write restored light at `box` of a cropped plane's stack, or else the input itself."""
        before, target = self.read(plane.stack, pages, plane.box(box)), self.targets[plane.stack]
        before = before * np.float32(self.gain) if self.gain != 1 else before
        samples = values = before
        if light is not None:
            seen = ~np.isnan(before)
            values = np.where(seen, light.reshape(before.shape) * self.gain, np.nan)
        if light is not None or values.dtype != target.dtype:
            samples = depth.quantised(values, target.dtype, None, None)
        if light is not None and account:
            account.add(before[seen], values[seen], samples[seen], white(target.dtype))
        with self._guarded():
            target.write(pages, box, samples)


class _StoredLight:
    """A `PartLight` whose pages stay on disk."""

    def __init__(self, transfer: _Transfer, picture: Picture, pages: list[int], deep: bool) -> None:
        planes = [_plane(picture, page) for page in pages]
        self._transfer, self._deep, self._first = transfer, deep, pages[0]
        self._stack, self._numbers = planes[0].stack, [plane.number for plane in planes]
        self.shape = 1, *(len(pages),) * deep, *self._stack.size

    def _at(self, where: Where) -> tuple[list[int], Box]:
        return self._numbers[where[1]] if self._deep else self._numbers, where[-2:]

    def __getitem__(self, where: Where) -> NDArray[Any]:
        block = self._transfer.read(self._stack, *self._at(where))
        return block[np.newaxis] if self._deep else block

    def noise_scale(self) -> float:
        return 1.0

    def store(self, out: Picture, account: depth.LightAccount, where: Where, light: Pixels) -> None:
        self._transfer.write(_plane(out, self._first), *self._at(where), light, account)


class StreamedRestoration(PictureRestoration):
    """Its tasks write to a hidden folder. Either `save` or `discard` must follow."""

    def __init__(
        self, picture: Picture, parts: Sequence[Part], options: Options, output: Path
    ) -> None:
        stacks = list(dict.fromkeys(_plane(picture, p).stack for p in range(len(picture.pages))))
        before, after = _converted(stacks, options.dtype)
        self._transfer = transfer = _Transfer(after.gain)
        self._left = {page for part in parts if part.psf is None for page in part.pages}

        def light(_: Picture, pages: list[int], samples: slice, linear: bool, deep: bool) -> Any:
            return _StoredLight(transfer, picture, pages, deep)

        super().__init__(picture, parts, replace(options, dtype="same"), light_of=light)
        if after.gain != 1:
            self.notes.append(f"in {options.dtype}, {depth.describe(before, after)}")
        result, self._lost = fit(replace(self.result, gain=after.gain), formats.ZARR)
        dtype = None if options.dtype == "same" else options.dtype
        self._store = ome_zarr.NewStore(output, result, dtype)
        transfer.targets = dict(zip(stacks, self._store.stacks, strict=True))

    def save(self) -> list[str]:
        """Copy what was not restored, and let the result appear. Return the warnings."""
        planes = [_plane(self.result, page) for page in self._left]
        for stack, target in self._transfer.targets.items():
            own = {plane.number: plane for plane in planes if plane.stack is stack}
            for pages, box in target.blocks() if own else ():
                if pages[0] in own:  # A channel is left at all its depths, or at none.
                    self._transfer.write(own[pages[0]], pages, box)
        return self._lost + [f"dropped {name}" for name in self._store.finish()]

    def discard(self) -> None:
        self._store.discard()
