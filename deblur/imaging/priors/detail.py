"""What a volume's square root v is expected to look like: smooth, and where it is sparse, empty.

With G a Gaussian filter that is round in micrometres, d = v − Gv and n = √(ε² + G d²), the first
part is Σ λ(p) n^1.5. At low frequencies d is the Laplacian. At high ones it levels off, where the
planes' curvature prior would go on growing and force short steps. With a power of 1, spots turn
into spikes and filaments into strings of beads. λ(p) falls with the mean of n near p, and rises
where that neighbourhood is evenly lit.

The second part is an ℓ1 penalty on light. Noise cannot take an empty voxel under the floor, so it
only ever adds, and the frame would gain light at the margins' expense. Its weight is about one
deviation of the data's slope where the neighbourhood is mostly empty, and zero if it is evenly lit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.slabs import Smoother, each_slab
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.psf.geometry import Geometry

_FINEST = 0.5**0.5  # Pixels. A narrower filter would leave the finest pattern unpenalised.
_UNSEEN = 0.03  # The weight's share far out in the margins, where no noise reaches.
_FOCUSED_DISCOUNT = 0.7  # On the penalty. With no haze, light cannot be traded with the margins.


@dataclass(frozen=True)
class DetailTuning:
    """Lengths are in the PSF's half widths, and amounts of light in √photons for each PSF core."""

    weight: float = 0.08
    """λ₀."""
    haze_power: float = 0.2
    """The weight goes with this power of the share of the PSF's light that is in its core."""
    power: float = 0.8
    evenness: float = 5.0
    """An evenly lit neighbourhood is held this much harder, beyond 1, than a sparse one."""
    rounding: float = 0.3
    """ε."""
    scarce: float = 6.0
    """Photons in a core. With fewer, single ones would pass for spots, so the weight rises."""
    detail: float = 0.7
    """The deviation of G."""
    broad: float = 5.0
    """The deviation of a neighbourhood."""
    penalty: float = 2.3
    """In deviations of the data's slope."""


class _Neighbourhoods:
    """Broad means over the observed voxels, on a grid of every few rows and columns."""

    def __init__(self, seen: Planes, sigmas: NDArray[np.float64]) -> None:
        self._shape, self._step = seen.shape, max(int(sigmas[1] / 2), 2)
        self._sigmas = sigmas / (1, self._step, self._step)
        self._seen = self.sample(seen) + single(1e-3)
        self._total = self._smoothed(self._seen)

    def _smoothed(self, grid: Planes) -> Planes:
        modes = "nearest", "wrap", "wrap"
        return ndimage.gaussian_filter(grid, self._sigmas, mode=modes, truncate=2.5)

    def sample(self, field: Planes) -> Planes:
        return field[:, :: self._step, :: self._step]

    def mean(self, grid: Planes) -> Planes:
        return self._smoothed(grid * self._seen) / self._total

    def spread(self, grid: Planes, z: slice) -> Planes:
        """Return a slab of the canvas, with each voxel's value from the grid."""
        rows = grid[z].repeat(self._step, 2)[..., : self._shape[2]]
        return rows.repeat(self._step, 1)[:, : self._shape[1]]


class DetailPrior:
    """A `SmoothPrior`. Between calls of `adapt` it is ½ Σ weights d² + Σ penalty v².

    `seen` is how much of each voxel's core is observed, from 0 to 1, and `light` is the data.
    """

    def __init__(
        self,
        seen: Planes,
        light: Planes,
        geometry: Geometry,
        tuning: DetailTuning,
        threads: ThreadPool,
    ) -> None:
        sigmas = geometry.widths * max(tuning.detail, _FINEST / geometry.widths[1])
        self.smooth, self._threads, self._tuning = Smoother(sigmas), threads, tuning
        self._around = around = _Neighbourhoods(seen, sigmas * (tuning.broad / tuning.detail))
        self._core, self._rounding = single(geometry.core), single(tuning.rounding**2)
        self._weight = tuning.weight * geometry.focus**tuning.haze_power
        self._seen = around.sample(seen) * single(1 - _UNSEEN) + single(_UNSEEN)
        self._seen *= 1 + tuning.scarce / (around.mean(around.sample(light)) * geometry.core + 0.03)
        noise = around.sample(seen) * np.sqrt(single(geometry.energy) / around.sample(light))
        self._full_penalty = noise * single(
            tuning.penalty * (1 - _FOCUSED_DISCOUNT * geometry.focus)
        )
        self.weights, self._weighted, self._penalty, self._curvature = np.empty(
            (4, *seen.shape), single
        )

    def _detail(self, v: Planes, z: slice) -> Planes:
        smooth = self.smooth.slab(v, z)
        return np.subtract(v[z], smooth, out=smooth)

    def adapt(self, v: Planes) -> None:
        """Set the weights so that the quadratic touches the penalty at `v`, and set the penalty."""
        squares, norms, around, tuning = self._weighted, self.weights, self._around, self._tuning

        def norm(z: slice) -> None:
            energy = self.smooth.slab(squares, z, norms[z])
            energy *= self._core
            energy += self._rounding
            np.sqrt(energy, out=energy)

        def weigh(z: slice) -> None:
            np.divide(around.spread(shares, z), np.sqrt(norms[z]), out=self.weights[z])
            self._penalty[z] = around.spread(penalties, z)

        each_slab(self._threads, lambda z: np.square(self._detail(v, z), squares[z]), v.shape)
        each_slab(self._threads, norm, v.shape)
        roots = around.sample(v)
        grids = around.sample(norms), roots, np.square(roots)
        activity, mean, light = self._threads.each(partial(around.mean, grid) for grid in grids)
        even = mean * mean / light
        shares = single(self._weight) * self._seen * activity ** single(-tuning.power)
        shares *= 1 + single(tuning.evenness) * np.square(even * even)
        penalties = self._full_penalty * np.square(1 - even)
        each_slab(self._threads, weigh, v.shape)
        each_slab(self._threads, self._set_curvature, v.shape)

    def _set_curvature(self, z: slice) -> None:
        np.maximum(self.smooth.slab(self.weights, z), self.weights[z], out=self._curvature[z])

    def look(self, v: Planes) -> None:
        def weigh(z: slice) -> None:
            np.multiply(self._detail(v, z), self.weights[z], out=self._weighted[z])

        each_slab(self._threads, weigh, v.shape)

    def terms(self, slab: slice) -> tuple[Planes, Planes, Planes]:
        return self._detail(self._weighted, slab), self._curvature[slab], self._penalty[slab]
