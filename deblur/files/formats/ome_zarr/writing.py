"""From a picture to OME-Zarr, all at once or a block at a time."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.files.acquisition import Acquisition, Track
from deblur.files.atomic import PartialFolder
from deblur.files.formats.ome_zarr.multiscales import Multiscale, described
from deblur.files.formats.ome_zarr.reading import NAME, XML, ZarrOrigin
from deblur.files.formats.ome_zarr.stack import Stack, boxes
from deblur.files.formats.scans import library
from deblur.files.formats.tiff import ome
from deblur.files.picture import Page, Picture, to_samples

_CHUNK = {"Z": 16, "Y": 512, "X": 512}  # The longest sides; 1 along any other axis.
_RGB = Track("red", (255, 0, 0)), Track("green", (0, 255, 0)), Track("blue", (0, 0, 255))


def _shrink(source: Any, target: Any, factors: Sequence[int]) -> None:
    """Fill a pyramid's level with the means of the one before."""
    for box in boxes(target.shape, target.chunks):
        spans = zip(box, factors, strict=True)
        block = source[tuple(slice(f * span.start, f * span.stop) for span, f in spans)]
        for axis, factor in enumerate(factors):
            if factor > 1:
                starts = np.arange(0, block.shape[axis], factor)
                counts = np.diff(starts, append=block.shape[axis])
                block = np.add.reduceat(block, starts, axis, np.float64)
                block /= counts.reshape(-1, *(1,) * (block.ndim - 1 - axis))
        target[box] = to_samples(block, target.dtype)


class NewStore:
    """A result with the images of `picture.native`, which appears on `finish`.

    Until then it is hidden, and has no metadata by which a reader would open it.
    """

    def __init__(self, path: Path, picture: Picture, dtype: str | None = None) -> None:
        self._zarr, self._picture, self._folder = (
            library("zarr", NAME),
            picture,
            PartialFolder(path),
        )
        self._origin: ZarrOrigin = picture.native
        self.stacks: list[Stack] = []
        """One for each series, to be written."""
        with self.writing():
            for (name, image), pages in zip(
                self._origin.images.items(), picture.runs(), strict=True
            ):
                sizes = dict(zip("YX", pages[0].colour.shape, strict=False))
                shape = [
                    sizes.get(a, size) for a, size in zip(image.axes, image.shape, strict=True)
                ]
                array = self._level(name, 0, shape, dtype or pages[0].colour.dtype)
                self.stacks.append(Stack(array, image.axes))

    def _level(self, name: str, level: int, shape: list[int], dtype: Any) -> Any:
        image, version = self._origin.images[name], self._origin.zarr_format
        sides = zip(shape, image.chunks, (_CHUNK.get(axis, 1) for axis in image.axes), strict=True)
        nested = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
        named = {"dimension_names": [axis["name"] for axis in image.named_axes]}
        return self._zarr.create_array(
            self._folder.path / name / str(level),
            shape=tuple(shape),
            dtype=dtype,
            chunks=tuple(map(min, sides)),
            fill_value=0,
            zarr_format=version,
            **(nested if version == 2 else named),
        )

    def _finish(self) -> list[str]:
        origin, picture, folder, dropped = (
            self._origin,
            self._picture,
            self._folder.path,
            list[str](),
        )
        groups = dict(origin.groups)
        for (name, image), stack in zip(origin.images.items(), self.stacks, strict=True):
            array = stack.array
            for level, factors in enumerate(image.factors, 1):
                shape = [-(-size // f) for size, f in zip(array.shape, factors, strict=True)]
                _shrink(array, array := self._level(name, level, shape, array.dtype), factors)
            groups[name] = image.written(picture.origin, picture.gain)
        if origin.xml:
            arrays = [(stack.size, stack.dtype) for stack in self.stacks]
            xml, dropped = ome.restated(origin.xml, arrays, picture.origin is not None)
            (folder / XML).parent.mkdir(exist_ok=True)
            (folder / XML).write_text(xml, "utf-8")
        parents = {
            "/".join(name.split("/")[:n]) for name in groups for n in range(name.count("/") + 1)
        }
        for name in sorted(parents | groups.keys(), reverse=True):  # The root comes last.
            self._zarr.create_group(
                folder / name, zarr_format=origin.zarr_format, attributes=groups.get(name)
            )
        self._folder.commit()
        return dropped

    def writing(self) -> AbstractContextManager[None]:
        return self._folder.writing()

    def finish(self) -> list[str]:
        """Add the pyramids and the metadata. Return what could not be kept."""
        with self.writing():
            return self._finish()

    def discard(self) -> None:
        """Remove it, unless it is finished."""
        self._folder.discard()


def _range(planes: list[Page]) -> tuple[float, float]:
    finite = (page.colour[np.isfinite(page.colour)] for page in planes)
    ends = [float(end) for each in finite if each.size for end in (each.min(), each.max())]
    return min(ends, default=0), max(ends, default=0)


def _as_images(picture: Picture) -> Picture:
    """Put another format's pages in the order T, C, Z, with each of their samples a channel."""
    pages, images, series = [], {}, []
    for number, (run, own) in enumerate(zip(picture.series, picture.runs(), strict=True)):
        grid, (rows, columns, samples) = (
            run.grid("Z" if "Z" in run.axes else "I"),
            own[0].colour.shape,
        )
        times = [
            [[Page(own[z].colour[..., s : s + 1]) for z in c] for c in time for s in range(samples)]
            for time in grid
        ]
        pages += [page for time in times for channel in time for page in channel]
        lengths = len(grid), len(times[0]), grid.shape[2]
        series.append(run.of("TCZ", lengths, run.spacing))
        stated = (picture.acquisitions[number:] or (Acquisition(),))[0]
        stated = stated._replace(tracks=_RGB * grid.shape[1]) if samples == 3 else stated
        ranges = [_range([page for time in c for page in time]) for c in zip(*times, strict=True)]
        attributes = described(series[-1].axes + "YX", run.spacing, stated, ranges)
        shape = *series[-1].shape, rows, columns
        images[str(number) if len(picture.series) > 1 else ""] = Multiscale(
            attributes, shape, shape
        )
    groups: dict[str, Any] = {"": {"bioformats2raw.layout": 3}, "OME": {"series": list(images)}}
    origin = ZarrOrigin(2, {} if "" in images else groups, images)
    return replace(picture, pages=pages, series=tuple(series), native=origin, gain=1.0)


def write(path: Path, picture: Picture) -> list[str]:
    picture = picture if picture.native else _as_images(picture)
    store = NewStore(path, picture)
    with store.writing():
        for stack, pages in zip(store.stacks, picture.runs(), strict=True):
            for numbers, box in stack.blocks():
                stack.write(numbers, box, np.stack([pages[n].colour[box][..., 0] for n in numbers]))
    return store.finish()
