"""Between a file's samples and the light that the solver works on, one tile at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.files.picture import Page, Picture, white
from deblur.files.samples.depth import LightAccount, observed, quantised
from deblur.imaging.arrays import srgb
from deblur.imaging.arrays.types import Where, result_dtype


def _seen(page: Page, no_data: float | None, where: Where) -> NDArray[np.bool_]:
    """Return which of a page's (channels, rows, columns) are neither transparent nor no-data."""
    seen = observed(np.moveaxis(page.colour, 2, 0)[where], no_data)
    return seen if page.alpha is None else seen & (page.alpha[where[1:]] > 0)


class PageLight:
    """One of a picture's pages as (channels, rows, columns), with NaN where it is unobserved.

    With `linear`, and always for a developed raw file, the values are linear light with white at 1.
    """

    def __init__(self, picture: Picture, index: int, linear: bool) -> None:
        self._index, self._page, self._no_data = index, picture.pages[index], picture.no_data
        self._linear, self._gain = linear or picture.linear, picture.gain
        colour = self._page.colour
        self._white = white(colour.dtype, picture.bits)
        self._planes = np.moveaxis(colour, 2, 0)
        self.shape = self._planes.shape
        # Where white is the type's top, no sample can exceed it, and a large page need not be read.
        check = linear and (colour.dtype.kind == "f" or bool(picture.bits))
        if check and ((colour > 2 * self._white) & observed(colour, self._no_data)).any():
            raise ValueError("--linear needs sRGB values with white at 1, and these go far higher")

    def __getitem__(self, where: Where) -> NDArray[Any]:
        values = self._planes[where]
        if self._page.alpha is not None or self._no_data is not None:
            seen = _seen(self._page, self._no_data, where)
            values = np.where(seen, values.astype(result_dtype(values.dtype)), np.nan)
        if self._linear:
            values = srgb.to_linear(values.astype(result_dtype(values.dtype)) / self._white)
        return values

    def noise_scale(self) -> float:
        """Return how much light one unit of the file's samples is, at the median brightness."""
        if not self._linear:
            return 1.0
        step = max(min(self.shape[1:]) // 256, 1)
        sample = self._planes[:, ::step, ::step]
        sample = sample[observed(sample, self._no_data) & np.isfinite(sample)].astype(float)
        level = np.median(sample) / self._white if sample.size else 0.5
        below, above = srgb.to_linear(np.array([level - 0.005, level + 0.005]))
        return float(above - below) * 100 / self._white

    def store(self, out: Picture, account: LightAccount, where: Where, light: NDArray[Any]) -> None:
        """Write restored light over this page of `out`. Unobserved samples stay as they were."""
        page, gain = out.pages[self._index], out.gain / self._gain
        values = srgb.from_linear(light) * self._white if self._linear else light
        values = values if gain == 1 else values * gain
        target, seen = np.moveaxis(page.colour, 2, 0)[where], _seen(page, out.no_data, where)
        samples = quantised(values, target.dtype, out.bits, out.no_data)
        counted = ... if seen.all() else seen
        top = white(target.dtype, out.bits)
        account.add(target[counted], values[counted], samples[counted], top)
        np.copyto(target, samples, where=seen)
