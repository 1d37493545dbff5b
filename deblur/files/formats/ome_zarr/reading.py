"""From an image, a set of images or a plate to a picture."""

import math
import os
from collections.abc import Iterator
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deblur.files.acquisition import Acquisition
from deblur.files.axes import Series
from deblur.files.formats.ome_zarr.multiscales import Attributes, Multiscale, ome_part
from deblur.files.formats.ome_zarr.stack import Plane, Stack
from deblur.files.formats.scans import library
from deblur.files.formats.tiff import ome_optics
from deblur.files.picture import Page, Picture
from deblur.limits import MAX_PIXELS, Limits, RefusalError

NAME, XML = "OME-Zarr", "OME/METADATA.ome.xml"

_MOST_PAGES = 5_000_000


class ZarrOrigin(NamedTuple):
    """What a result takes over."""

    zarr_format: int
    groups: dict[str, Attributes]
    """Those that are no images, by their paths."""
    images: dict[str, Multiscale]
    """One for each series."""
    xml: bytes = b""


def is_store(path: Path) -> bool:
    names = "zarr.json", ".zgroup", ".zarray"
    return any(os.path.isfile(path / name) for name in names)  # noqa: PTH113


def _members(group: Any) -> list[str]:
    ome = ome_part(group.attrs.asdict())
    if listed := ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images"):
        return [each["path"] for each in listed]
    if "bioformats2raw.layout" not in ome:
        return []
    listed = ome_part(group["OME"].attrs.asdict()).get("series") if "OME" in group else None
    return listed or list(takewhile(group.__contains__, map(str, count())))


def _images(group: Any, groups: dict[str, Attributes]) -> Iterator[Any]:
    """Yield the groups that are images, and note the others."""
    if "multiscales" in ome_part(group.attrs.asdict()):
        yield group
        return
    groups[group.path] = group.attrs.asdict()
    for name in _members(group):
        if group[name].path != group.path:
            yield from _images(group[name], groups)


def _multiscale(group: Any) -> tuple[Multiscale, Any]:
    attributes = group.attrs.asdict()
    levels = [group[each["path"]] for each in ome_part(attributes)["multiscales"][0]["datasets"]]
    factors = tuple(
        tuple(max(round(a / max(b, 1)), 1) for a, b in zip(one.shape, other.shape, strict=True))
        for one, other in pairwise(levels)
    )
    if levels[0].dtype.kind not in "iuf":
        raise RefusalError(f"it holds {levels[0].dtype}, not real numbers")
    image = Multiscale(attributes, levels[0].shape, levels[0].chunks, factors)
    image.written((0, 0), 2)  # Damaged attributes must fail now, and not after all the work.
    return image, levels[0]


def _check_size(stacks: list[Stack], limits: Limits) -> None:
    for stack in stacks:
        limits.check(*stack.size)
        chunk = math.prod(stack.array.chunks)
        if chunk > MAX_PIXELS:
            raise RefusalError(f"a chunk of {chunk:,} pixels is too large; save smaller ones")
    limits.check(1, 1, sum(math.prod(stack.array.shape) for stack in stacks))
    if (pages := sum(math.prod(stack.grid) for stack in stacks)) > _MOST_PAGES:
        raise RefusalError(f"{pages:,} planes are too many for one set; restore a part of it")


def _pages(stack: Stack, lazily: bool) -> list[Page]:
    numbers, spans = range(math.prod(stack.grid)), tuple(map(range, stack.size))
    if lazily:
        planes: Any = [Plane(stack, number, spans) for number in numbers]
    else:
        planes = np.empty((len(numbers), *stack.size, 1), stack.dtype)
        for pages, box in stack.blocks():
            planes[pages, *box, 0] = stack.read(pages, box)
    return list(map(Page, planes))


def _series(image: Multiscale) -> Series:
    pairs = zip(image.axes, image.shape, strict=True)
    kept = [(axis, size) for axis, size in pairs if size > 1 and axis not in "YX"]
    return Series("".join(a for a, _ in kept), tuple(size for _, size in kept), image.spacing())


def _with_optics(shown: Acquisition, stated: Acquisition) -> Acquisition:
    if len(shown.tracks) != len(stated.tracks):
        return stated
    pairs = zip(shown.tracks, stated.tracks, strict=True)
    tracks = (b._replace(name=a.name or b.name, colour=a.colour or b.colour) for a, b in pairs)
    return stated._replace(tracks=tuple(tracks))


def read(path: Path, limits: Limits, lazily: bool = False) -> Picture:
    """Read the full resolution. If `lazily`, each page's colour is a `Plane`."""
    zarr, groups = library("zarr", NAME), dict[str, Attributes]()
    root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
    found = list(_images(root, groups)) if isinstance(root, zarr.Group) else []
    if not found:
        raise RefusalError("it is Zarr, but with no OME metadata to state its axes")
    images, arrays = zip(*map(_multiscale, found), strict=True)
    stacks = [Stack(array, image.axes) for image, array in zip(images, arrays, strict=True)]
    _check_size(stacks, limits)
    if "" in groups and "OME" in root:
        groups["OME"] = root["OME"].attrs.asdict()
    xml = (path / XML).read_bytes() if (path / XML).is_file() else b""
    acquisitions, optics = tuple(image.acquisition() for image in images), ome_optics.read(xml)
    if fits := len(optics) == len(images):
        acquisitions = tuple(map(_with_optics, acquisitions, optics))
    extras = sorted({name for group in found for name in ("labels", "tables") if name in group})
    by_path = {group.path: image for group, image in zip(found, images, strict=True)}
    pages = [page for stack in stacks for page in _pages(stack, lazily)]
    holes = not lazily and any(np.isnan(page.colour.min()) for page in pages)
    return Picture(
        pages,
        NAME,
        native=ZarrOrigin(root.metadata.zarr_format, groups, by_path, xml if fits else b""),
        series=tuple(map(_series, images)),
        no_data=math.nan if holes else None,
        native_parts=("OME-Zarr's pyramid and other attributes",),
        dropped=tuple(f"the {name}" for name in extras + ["OME-XML"] * (bool(xml) and not fits)),
        acquisitions=acquisitions,
    )
