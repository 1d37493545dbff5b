"""What one PSF restores, a page or a volume, as light that is read and stored a tile at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.files.picture import Picture
from deblur.files.samples.depth import LightAccount
from deblur.imaging.arrays.types import Where
from deblur.pipeline.page_light import PageLight


class PartLight:
    """Some `samples` of one page as (channels, rows, columns), or of several with a depth axis."""

    def __init__(
        self, picture: Picture, pages: list[int], samples: slice, linear: bool, deep: bool
    ) -> None:
        self._planes, self._deep = [PageLight(picture, page, linear) for page in pages], deep
        self._pages = pages
        channels, *size = self._planes[0].shape
        self._samples = range(channels)[samples]
        self.shape = len(self._samples), *(len(pages),) * deep, *size

    def _on_a_page(self, where: Where) -> Where:
        samples = self._samples[where[0]]
        return slice(samples.start, samples.stop), *where[-2:]

    def __getitem__(self, where: Where) -> NDArray[Any]:
        at = self._on_a_page(where)
        if not self._deep:
            return self._planes[0][at]
        return np.stack([plane[at] for plane in self._planes[where[1]]], axis=1)

    def noise_scale(self) -> float:
        return self._planes[len(self._planes) // 2].noise_scale()

    def _paired(self, items: list[Any], where: Where, values: NDArray[Any]) -> Iterable[Any]:
        """Pair what stands for each page at `where` with its share of the values."""
        if not self._deep:
            return [(items[0], values)]
        return zip(items[where[1]], values.swapaxes(0, 1), strict=True)

    def store(self, out: Picture, account: LightAccount, where: Where, light: NDArray[Any]) -> None:
        """Write restored light over these pages of `out`."""
        for plane, values in self._paired(self._planes, where, light):
            plane.store(out, account, self._on_a_page(where), values)

    def store_plain(self, out: Picture, where: Where, values: NDArray[Any]) -> None:
        """Write numbers over these pages of `out`, as they are."""
        for page, plane in self._paired(self._pages, where, values):
            np.moveaxis(out.pages[page].colour, 2, 0)[self._on_a_page(where)] = plane
