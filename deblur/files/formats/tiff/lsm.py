"""Zeiss's LSM: a TIFF whose samples are channels, whatever its tags call them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from deblur.files.acquisition import (
    TRANSMITTED,
    Acquisition,
    Lens,
    Track,
    band_middle,
    exciting_line,
)
from deblur.files.axes import Spacing, micrometres, positive
from deblur.files.formats.scans import Scan, assembled
from deblur.files.picture import Page, Picture


def _detected(scan: dict[str, Any], lens: Lens) -> Iterator[Track]:
    def used(parent: dict[str, Any], name: str) -> list[dict[str, Any]]:
        return [each for each in parent.get(name, ()) if each.get("Acquire", each.get("Aquire", 1))]

    for track in used(scan, "Tracks"):
        lasers = (positive(each.get("Wavelength")) for each in used(track, "IlluminationChannels"))
        lines = list(filter(None, lasers))
        for each in used(track, "DetectionChannels") * (not track.get("IsBleachTrack")):
            emission = band_middle(each.get("SpiWavelengthStart"), each.get("SpiWavelengthStop"))
            if band := re.search(r"BP ?(\d+) ?- ?(\d+)", each.get("FilterName", "")):
                emission = band_middle(*band.groups())
            if re.match(r"ChD|T.?PMT", each.get("ChannelName", "")):
                yield lens.track(kind=TRANSMITTED)
            else:
                light = emission, exciting_line(lines, emission), each.get("PinholeDiameter")
                yield lens.track(each.get("DyeName"), None, "confocal", *light)


def _acquisition(info: dict[str, Any]) -> Acquisition:
    scan, count = info.get("ScanInformation") or {}, info["DimensionChannels"]
    lens, shown = Lens.of(scan.get("Objective")), info.get("ChannelColors") or {}
    tracks = list(_detected(scan, lens))
    if len(tracks) != count:  # A spectral scan has one detector, and a band for each channel.
        bands = list(info.get("ChannelWavelength", ()))
        middles = [band_middle(*1e9 * band) for band in bands if len(bands) == count]
        tracks = [lens.track(kind="confocal", emission=each) for each in middles or [None] * count]
    names, colours = shown.get("ColorNames", ()), shown.get("Colors", ())
    for c, name, colour in zip(range(count), names, colours, strict=False):
        tracks[c] = tracks[c]._replace(name=tracks[c].name or name, colour=tuple(colour[:3]))
    interval = positive(info.get("TimeIntervall"))
    return Acquisition(scan.get("Name", ""), lens, tuple(tracks), interval)


def read(tiff: tifffile.TiffFile) -> Picture:
    info, series = tiff.lsm_metadata or {}, tiff.series[0]
    samples = series.asarray(maxworkers=1)
    if samples.shape != series.shape:
        raise EOFError("pages are missing")
    z, y, x = (micrometres(info[f"VoxelSize{axis}"], "m") for axis in "ZYX")
    return assembled("LSM", [Scan(samples, series.axes, Spacing(z, y, x), _acquisition(info))])


def with_samples(picture: Picture, as_photograph: bool) -> Picture:
    """Put the channels back into their pages. In a photograph, a fourth can only be alpha."""
    run = picture.series[0]
    if not run.axes.endswith("C") or (as_photograph and run.shape[-1] < 3):
        return picture
    count, planes = run.shape[-1], [page.colour for page in picture.pages]
    joined = (np.dstack(planes[first : first + count]) for first in range(0, len(planes), count))
    pages = [Page.split(samples, as_photograph and count == 4) for samples in joined]
    series = run._replace(axes=run.axes[:-1], shape=run.shape[:-1])
    return replace(picture, pages=pages, series=(series,) * len(picture.series))
