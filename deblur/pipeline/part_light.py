"""What one PSF restores, a page or a volume, as light that is read and stored a tile at a time."""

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

    def store(self, out: Picture, account: LightAccount, where: Where, light: NDArray[Any]) -> None:
        """Write restored light over these pages of `out`."""
        planes = self._planes[where[1]] if self._deep else self._planes
        for plane, values in zip(
            planes, light.swapaxes(0, 1) if self._deep else [light], strict=True
        ):
            plane.store(out, account, self._on_a_page(where), values)
