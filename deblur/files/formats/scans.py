"""From a microscope's arrays, with any axes, to a picture."""

import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from deblur.files.acquisition import Acquisition
from deblur.files.axes import Series, Spacing
from deblur.files.picture import Page, Picture, Pixels
from deblur.limits import Limits, RefusalError


class Scan(NamedTuple):
    samples: Pixels
    axes: Sequence[str]
    """T, Z, C, Y, X, and S for red, green and blue. Each place on any other axis is a series."""
    spacing: Spacing
    acquisition: Acquisition
    places: Sequence[tuple[float, float]] = ()
    """Of those series."""


def library(package: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise RefusalError(
            f"{kind} needs {package}: install deblur with its [microscope] extra"
        ) from None


def check_sizes(limits: Limits, scans: Iterable[Mapping[str, int]]) -> None:
    """Meet the limits, given the length of each axis of each scan."""
    total = 0.0
    for sizes in scans:
        limits.check(sizes.get("Y", 1), sizes.get("X", 1))
        total += math.prod(float(size) for axis, size in sizes.items() if axis != "S")
    limits.check(1, 1, total)


def _with_rows(scan: Scan) -> Scan:
    """A scan of one line is shown with its depth, or else its time, for rows."""
    sizes = dict(zip(scan.axes, scan.samples.shape, strict=True))
    axes, spacing = [axis for axis in sizes if sizes[axis] > 1], scan.spacing
    rows = next((axis for axis in "YZT" if axis in axes), "Y")
    lacking = [axis for axis in (rows, "X") if axis not in axes]
    samples = scan.samples.reshape([sizes.get(axis, 1) for axis in axes + lacking])
    axes += lacking
    if rows == "Y":
        return scan._replace(samples=samples, axes=axes)
    axes[axes.index(rows)] = "Y"
    tracks = tuple(
        track._replace(optics=track.optics._replace(kind="line scan"))
        for track in scan.acquisition.tracks
    )
    spacing = Spacing(None, spacing.z if rows == "Z" else None, spacing.x)
    return Scan(samples, axes, spacing, scan.acquisition._replace(tracks=tracks))


def assembled(
    kind: str, scans: Iterable[Scan], dropped: Sequence[str] = (), gaps: bool = False
) -> Picture:
    """With `gaps`, the recording was stopped early or passed over some planes."""
    pages, series, acquisitions = list[Page](), [], []
    for samples, axes, spacing, stated, places in map(_with_rows, scans):
        sizes = dict(zip(axes, samples.shape, strict=True))
        inner = [axis for axis in axes if axis in ("T", "Z", "C")]
        plane = [axis for axis in "YXS" if axis in sizes]
        outer = [axis for axis in axes if axis not in inner + plane]
        samples = samples.transpose([list(axes).index(axis) for axis in outer + inner + plane])
        if samples.dtype == np.float16:  # OME has no such type.
            samples = samples.astype(np.float32)
        if len(stated.tracks) != sizes.get("C", 1):
            stated = stated._replace(tracks=())
        shape, count = (
            tuple(sizes[axis] for axis in inner),
            math.prod(map(sizes.__getitem__, outer)),
        )
        spacing = spacing if sizes.get("Z", 1) > 1 else spacing._replace(z=None)
        for number, index in enumerate(np.ndindex(samples.shape[: len(outer)])):
            pages += [Page.split(samples[index + at], False) for at in np.ndindex(shape)]
            series.append(Series.of("".join(inner), shape, spacing))
            name = f"{stated.name} #{number + 1}".strip() if count > 1 else stated.name
            place = places[number] if len(places) == count else stated.place
            acquisitions.append(stated._replace(name=name, place=place))
    rest = f"the {kind} metadata other than axes, calibration, channels and optics"
    return Picture(
        pages,
        kind,
        notes=["it lacks some planes, which are written as zeros"] * gaps,
        series=tuple(series),
        acquisitions=tuple(acquisitions),
        dropped=(*dropped, rest),
    )
