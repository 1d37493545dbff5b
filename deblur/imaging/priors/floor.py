"""The constraint that bright things on a dark background stay above that background."""

import numpy as np

from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.levels import floor


class Floor:
    """The floor of each channel of `data`, for estimates that are held in `basis`."""

    def __init__(self, data: Planes, basis: Planes) -> None:
        self._levels, self._basis = np.array([floor(plane) for plane in data], np.float32), basis

    def project(self, x: Planes) -> Planes:
        """Return x with no channel below its floor."""
        if not np.isfinite(self._levels).any():
            return x
        light = np.maximum(np.einsum("kc,kyx->cyx", self._basis, x), self._levels[:, None, None])
        return np.einsum("kc,cyx->kyx", self._basis, light)
