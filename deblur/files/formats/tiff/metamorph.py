"""MetaMorph's STK and MetaSeries, which state a channel and a depth for each plane."""

import itertools
import math
from collections import Counter
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from deblur.files.acquisition import DISK, Acquisition, Lens
from deblur.files.axes import Series, Spacing, micrometres, positive

Planes = list[dict[str, Any]]
"""Each plane's properties, under MetaSeries' names."""

_EVEN = 0.2  # Steps in depth differ from their mean by at most this share.


def series_planes(descriptions: list[bytes]) -> Planes:
    """Return none if any description is not MetaSeries' XML."""
    with suppress(ElementTree.ParseError):
        roots = (ElementTree.fromstring(each.decode("latin-1")) for each in descriptions)
        found = (root.iterfind("PlaneInfo/*[@id]") for root in roots)
        return [{each.attrib["id"]: each.get("value") for each in plane} for plane in found]
    return []


def stk_planes(stated: dict[str, Any], count: int) -> Planes:
    shared = {each["name"]: each["value"] for each in stated.get("PlaneProperty", ())} | {
        "spatial-calibration-state": "on" if stated.get("SpatialCalibration", 1) else "off",
        "spatial-calibration-units": stated.get("CalibrationUnits"),
        "spatial-calibration-x": stated.get("XCalibration"),
        "spatial-calibration-y": stated.get("YCalibration"),
    }
    depths = np.cumsum(np.resize(np.nan_to_num(stated.get("ZDistance", 0)), count)).tolist()
    waves = np.resize(np.nan_to_num(stated.get("Wavelengths", 0)), count).tolist()
    if len(set(waves)) > 1:
        shared.pop("_IllumSetting_", None)
    return [shared | {"z-position": z, "wavelength": w} for z, w in zip(depths, waves, strict=True)]


def _ranks(values: list[Any]) -> list[int]:
    ranks = {value: rank for rank, value in enumerate(dict.fromkeys(values))}
    return [ranks[value] for value in values]


def _axes(channels: list[int], depths: list[int]) -> dict[str, int]:
    """Return the axes on which the planes lie in order. What repeats is time."""
    seen, times = Counter[Any](), []
    for place in zip(channels, depths, strict=True):
        times.append(seen[place])
        seen[place] += 1
    indices = {"T": times, "Z": depths, "C": channels}
    for order in itertools.permutations(indices):
        sizes = {axis: max(indices[axis]) + 1 for axis in order}
        places = list(zip(*map(indices.__getitem__, order), strict=True))
        if math.prod(sizes.values()) == len(places) and places == sorted(places):
            return sizes
    return {"I": len(times)}


def _depths(planes: Planes, channels: list[int]) -> tuple[list[int], float | None]:
    """Return each plane's place in depth, and the step. Uneven steps are a drifting focus."""
    places, step = [0] * len(planes), None
    for channel in set(channels):  # Each may have a focus of its own.
        own = [number for number, each in enumerate(channels) if each == channel]
        try:
            z = np.array([float(planes[number].get("z-position", 0)) for number in own])
        except ValueError:
            continue
        steps = np.diff(z)
        if not (len(steps) and steps[0]):
            continue
        uneven = np.flatnonzero(~(np.abs(steps - steps[0]) <= _EVEN * abs(steps[0])))
        count = int(uneven[0]) + 1 if len(uneven) else len(z)
        within = np.diff(z.reshape(-1, count)) if len(z) % count == 0 else np.array(np.inf)
        if (np.abs(within - steps[0]) <= _EVEN * abs(steps[0])).all():
            step = float(f"{abs(within.mean()):.6g}")
            for place, number in enumerate(own):
                places[number] = place % count
    return places, step


def described(planes: Planes) -> tuple[Series, Acquisition]:
    first = planes[0]
    lights = [(plane.get("_IllumSetting_"), plane.get("wavelength")) for plane in planes]
    channels = _ranks(lights)
    depths, z = _depths(planes, channels)
    sizes = _axes(channels, depths)
    unit = first.get("spatial-calibration-units")
    unit = None if first.get("spatial-calibration-state") == "off" else unit
    y, x = (micrometres(first.get(f"spatial-calibration-{axis}"), unit) for axis in "yx")
    lens = Lens.of(first.get("_MagSetting_"), first.get("_MagNA_"), first.get("_MagRI_"))
    kind = DISK if str(first.get("IXConfocal Module Disk")).startswith("IN") else None
    tracks = tuple(
        lens.track(name, None, kind, wave if (positive(wave) or 0) >= 100 else None)
        for name, wave in dict.fromkeys(lights)
    )
    series = Series.of("".join(sizes), tuple(sizes.values()), Spacing(z, y, x))
    return series, Acquisition("", lens, tracks)
