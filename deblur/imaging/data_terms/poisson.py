"""Photon noise with read noise, for one channel of a plane or a volume.

With the read noise's variance added to both the counts z and their mean m = Hx, the sum of the two
noises is close to Poisson, so the term is Σ w (m − z log m). A negative z needs no clipping.
"""

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.types import Planes

LEAST_MEAN = 0.05
"""Photons. The likelihood has no bound on its slope at zero."""
_CLIPPED_WEIGHT = 0.3  # A lower bound is seldom active, so it shortens the step less.


@simd_kernel
def _slopes(light: Planes, counts: Planes, ceiling: single) -> None:
    for i in range(light.size):
        slope = single(1) - counts[i] / max(light[i], single(LEAST_MEAN))
        slope = min(slope, single(0)) if counts[i] >= ceiling else slope
        light[i] = slope if counts[i] == counts[i] else single(0)


class PoissonTerm:
    """A `SmoothTerm`. `counts` are NaN where nothing was observed.

    A count at the `ceiling` is clipped: it says only that the light was at least that bright.
    """

    def __init__(self, counts: Planes, ceiling: float = np.inf) -> None:
        self.counts, self.ceiling = counts, single(ceiling)
        self._weights: Planes | None = None

    def gradient(self, slab: slice, light: Planes) -> None:
        _slopes(light.reshape(-1), self.counts[slab].reshape(-1), self.ceiling)
        if self._weights is not None:
            light *= self._weights[slab]

    def weights(self, clipped: float = _CLIPPED_WEIGHT) -> Planes:
        """Return w, which is zero where nothing was observed, times `clipped` at the ceiling."""
        weights = np.isfinite(self.counts).astype(single)
        weights[self.counts >= self.ceiling] = clipped
        return weights if self._weights is None else weights * self._weights

    def allow_for(self, error: Planes) -> None:
        """Add the square of an error of the model to each pixel's variance."""
        more = error**2 / np.fmax(self.counts, 1)
        self._weights = np.reciprocal(
            more + (1 if self._weights is None else 1 / self._weights)
        ).astype(single)

    def precision(self, mean: Planes) -> Planes:
        """Return the term's curvature in each pixel's mean."""
        slack = (self.counts >= self.ceiling) & (mean > 1.2 * self.counts)
        return np.where(slack, single(0), self.weights(1) / np.maximum(mean, LEAST_MEAN))
