"""A result's sample type: converting to it, and accounting for the light that it cannot hold."""

import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.files.picture import Page, Picture, Pixels, to_samples, white

_UNIT_FLOATS = 2  # A restoration overshoots a little, so floats up to here have white at 1.
# A change of light is worth a warning above either share:
_OF_ALL_LIGHT = 0.01
_OF_CONTRAST = 0.05  # Of the summed distance from the median, which a bright sky does not hide.
# Both are so many times higher for clipping to 8 bits, where every photograph overshoots a little.
# The second is for rounding too, which shifts a flat picture all one way.
_LENIENCE = 4
_PEAK_OVER_WHITE = 1.25  # So is one sample this high, in data deeper than 8 bits.


def observed(samples: Pixels, no_data: float | None) -> Pixels:
    """Return which samples are not the no-data value."""
    if no_data is None:
        return np.broadcast_to(True, samples.shape)
    if math.isnan(no_data):
        return ~np.isnan(samples)
    with np.errstate(over="ignore"):
        marker = samples.dtype.type(no_data) if samples.dtype.kind == "f" else no_data
    return np.asarray(samples != marker)


def quantised(
    values: Pixels, dtype: np.dtype[Any], bits: int | None, no_data: float | None
) -> Pixels:
    """Convert observed values to samples, of which none may pass for the no-data value."""
    top = white(dtype, bits)
    samples = to_samples(np.minimum(values, top) if bits else values, dtype)
    if no_data is not None and dtype.kind != "f":
        taken = samples == no_data
        upward = (values[taken] >= no_data) | (no_data == np.iinfo(dtype).min)
        samples[taken] = np.where(upward & (no_data < top), no_data + 1, no_data - 1)
    return samples


def has_unit_floats(picture: Picture) -> bool:
    """Whether it is floats with white at 1."""
    if picture.unit_floats is not None:
        return picture.unit_floats
    colours = (page.colour[observed(page.colour, picture.no_data)] for page in picture.pages)
    beyond = ((np.abs(values[np.isfinite(values)]) > _UNIT_FLOATS).any() for values in colours)
    return picture.pages[0].colour.dtype.kind == "f" and not any(beyond)


def _gain(picture: Picture, dtype: np.dtype[Any]) -> float:
    """White stays white between types that have one. Anything else keeps its units."""
    old = picture.pages[0].colour.dtype
    if dtype.kind != "u" or any(page.colour.dtype != old for page in picture.pages):
        return 1.0
    if old.kind == "u" and old.itemsize <= 2:
        return white(dtype) / white(old, picture.bits)
    return white(dtype) if old.kind == "f" and has_unit_floats(picture) else 1.0


def _no_data(picture: Picture, dtype: np.dtype[Any], gain: float) -> float | None:
    """Keep the no-data value if the type holds it, and otherwise take the type's lowest."""
    if picture.no_data is None:
        return None
    if dtype.kind == "f":
        return picture.no_data if abs(picture.no_data) <= float(np.finfo(dtype).max) else math.nan
    value, bounds = picture.no_data * gain, np.iinfo(dtype)
    return round(value) if bounds.min <= value <= bounds.max else bounds.min


def converted(picture: Picture, dtype: np.dtype[Any]) -> Picture:
    """Return the picture in another sample type. Its `gain` says how the values were scaled."""
    if not picture.bits and all(page.colour.dtype == dtype for page in picture.pages):
        return picture
    gain = _gain(picture, dtype)
    no_data, pages = _no_data(picture, dtype, gain), []
    for colour, alpha in picture.pages:
        if colour.dtype != dtype or picture.bits:
            samples = quantised(
                colour * np.float32(gain) if gain != 1 else colour, dtype, None, no_data
            )
            if no_data is not None:
                samples[~observed(colour, picture.no_data)] = no_data
            colour = samples
        if alpha is not None:
            alpha = to_samples(alpha * (white(dtype) / white(alpha.dtype, picture.bits)), dtype)
        pages.append(Page(colour, alpha))
    return replace(picture, pages=pages, bits=None, no_data=no_data, gain=picture.gain * gain)


def describe(before: Picture, after: Picture) -> str:
    """Say what `converted` did to the values."""
    dtype, gain = after.pages[0].colour.dtype, after.gain / before.gain
    if gain != 1:
        top = white(dtype) / gain
        colours = (page.colour[observed(page.colour, before.no_data)] for page in before.pages)
        lost = sum(int((values > _PEAK_OVER_WHITE * top).sum()) for values in colours)
        clipped = f", and {lost:,} far brighter samples are clipped" * bool(lost)
        return f"{top:g} becomes {white(dtype):g}{clipped}"
    return (
        "values keep their units"
        if dtype.kind == "f"
        else "values are rounded and clipped, not scaled"
    )


class LightAccount:
    """Sums, over the tiles of a result, what storing it as integers did to its light."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tiles: list[tuple[float, ...]] = []
        self._dtype = ""

    def add(self, before: Pixels, values: Pixels, stored: Pixels, top: float) -> None:
        """Take the observed samples of one tile: the input's, the restored and the stored."""
        if stored.dtype.kind == "f" or not stored.size:
            return
        change, bottom = stored - values, np.iinfo(stored.dtype).min
        over, under = values > top, values < bottom
        sample = before.flat[:: max(before.size // 20_000, 1)].astype(np.float64)
        # What the camera clipped was never measured, and 8 bits are for looking at.
        measured = values[over & (before < 0.98 * top)] if top > 255 else np.empty(0)
        sums = (change[over], change[under], change[~(over | under)], np.abs(values))
        tile = (
            *(float(part.sum(dtype=np.float64)) for part in sums),
            float(np.abs(sample - np.median(sample)).mean()) * before.size,
            float(over.sum()),
            float(measured.max(initial=0)) / top,
        )
        with self._lock:
            self._tiles.append(tile)
            self._dtype = stored.dtype.name

    def warnings(self) -> list[str]:
        if not self._tiles:
            return []
        over, under, rounded, light, contrast, clipped, _ = map(
            math.fsum, zip(*self._tiles, strict=True)
        )
        peak = max(tile[-1] for tile in self._tiles)
        of_light, of_contrast = _OF_ALL_LIGHT * light, _OF_CONTRAST * contrast or math.inf
        least = min(of_light, of_contrast) * (_LENIENCE if self._dtype == "uint8" else 1)
        least_rounded = min(of_light, _LENIENCE * of_contrast)
        causes = {
            f"clipping {clipped:,.0f} bright samples": over
            * (-over > least or peak > _PEAK_OVER_WHITE),
            "clipping values below the lowest": under * (under > least),
            "rounding": rounded * (abs(rounded) > least_rounded),
        }
        return [
            f"in {self._dtype}, {cause} {'adds' if change > 0 else 'loses'} "
            f"{100 * abs(change) / light:.3g}% of the total light; "
            "--dtype float32 keeps it, in a TIFF, FITS or .npy file"
            for cause, change in causes.items()
            if change and light
        ]
