"""The layer of points: stars and spots, each with a flux, a place and a small width.

A smoothness prior spreads a point, and the fit pays for that with a dark ring. Here a point has no
prior and so keeps its flux, lies between pixels if it must, and cannot break into two. Its few
numbers are fitted by damped Gauss-Newton steps, beside the descent on the extended light.
"""

from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Planes
from deblur.imaging.methods.photons.peaks import around, peak_widths
from deblur.imaging.psf import Psf

_Values = NDArray[np.float64]

_TAPS = np.arange(-2, 3)
_FROM_MOMENTS = np.linalg.inv(np.vander(_TAPS, increasing=True))
_MOST_SHIFT, _MOST_VARIANCE = 1.0, 0.9  # In pixels, and pixels squared.
_ALIKE = 0.1  # How much the variances of the points of one picture differ.
_DAMPING = 0.5  # Neighbours, and the extended light, step at the same time.
_REACH = 3  # Of the PSF that the curvature is summed over, in FWHM.
_BATCH = 2_000_000


def _taps(shift: _Values, variance: _Values) -> tuple[_Values, _Values, _Values]:
    """Return five taps with a Gaussian's first moments, and their slopes in the two arguments.

    They may be negative: that is what lets a point lie between pixels and grow no wider.
    """
    m, s, zero = shift, variance + 0 * shift, 0 * shift
    moments = np.stack(
        [zero + 1, m, m**2 + s, m**3 + 3 * m * s, m**4 + 6 * m**2 * s + 3 * s**2], -1
    )
    by_shift = np.roll(moments, 1, -1) * (0, 1, 2, 3, 4)
    by_variance = np.roll(moments, 2, -1) * (0, 0, 1, 3, 6)
    return moments @ _FROM_MOMENTS, by_shift @ _FROM_MOMENTS, by_variance @ _FROM_MOMENTS


def _outer(taps: _Values) -> _Values:
    """From (points, axes, taps) to (points, the stencil's pixels)."""

    def grow(stencil: _Values, more: _Values) -> _Values:
        return (stencil[..., None] * more[:, None]).reshape(
            len(taps), stencil.shape[1] * len(_TAPS)
        )

    return reduce(grow, taps.swapaxes(0, 1))


class PointLayer:
    """The points of one channel, at `centres` in the flat canvas."""

    def __init__(
        self,
        centres: NDArray[np.intp],
        shifts: _Values,
        fluxes: _Values,
        psf: Psf,
        shape: tuple[int, ...],
    ) -> None:
        self.fluxes, self.variances = fluxes.copy(), np.zeros(len(centres))
        self.shifts = np.clip(shifts, -_MOST_SHIFT, _MOST_SHIFT)
        self._centres, self._shape = centres, shape
        self._places = around(centres, np.array(list(product(_TAPS, repeat=psf.ndim))), shape)
        # How the blurred point changes with its flux, each shift and its variance.
        reach = np.minimum(_REACH * peak_widths(psf), np.array(psf.shape) // 2 + 1).astype(int)
        self._offsets = np.indices(2 * reach + 1).reshape(psf.ndim, -1).T - reach
        padded, (_, moved, widened) = np.pad(psf, 2), _taps(np.zeros(()), np.zeros(()))
        slopes = [ndimage.convolve1d(padded, moved, axis) for axis in range(psf.ndim)]
        bend = sum(ndimage.convolve1d(padded, widened, axis) for axis in range(psf.ndim))
        at = (self._offsets + np.array(padded.shape) // 2).T
        changes = np.array([padded, *slopes, bend])[:, *at]
        self._pairs = (changes[:, np.newaxis] * changes).reshape(-1, len(self._offsets)).T
        self._curvatures = np.zeros((len(centres), len(changes), len(changes)))

    def __len__(self) -> int:
        return len(self._centres)

    def _add(self, stencils: _Values, scene: Planes) -> None:
        light = (self.fluxes[:, np.newaxis] * stencils).astype(np.float32)
        np.add.at(scene.reshape(-1), self._places.ravel(), light.ravel())

    def add_to(self, scene: Planes) -> None:
        """Add the points as the fit has them, ready to be blurred."""
        self._add(_outer(_taps(self.shifts, self.variances[:, np.newaxis])[0]), scene)

    def pool_widths(self) -> None:
        """Draw each width towards the others', as far as its own light leaves it open."""
        errors = np.linalg.inv(self._curvatures)[:, -1, -1] / self.fluxes**2
        precision = 1 / (errors + _ALIKE**2)
        common = np.average(self.variances, weights=precision + 1e-30)
        self.variances += (common - self.variances) * errors * precision

    def draw(self, scene: Planes) -> None:
        """Add the points as they are shown: the same flux and centroid, and nothing negative."""
        shift = np.abs(self.shifts[..., np.newaxis])
        extra = np.clip(self.variances[:, None, None] - shift * (1 - shift), 0, 0.5)
        centre, left, right = (
            np.maximum(1 - np.abs(_TAPS + step - self.shifts[..., np.newaxis]), 0)
            for step in (0, -1, 1)
        )
        narrow = (1 - extra) * centre + extra / 2 * (left + right)
        # A point that is wide enough needs no negative taps, and is shown as it was fitted.
        fitted = _taps(self.shifts, self.variances[:, np.newaxis])[0]
        self._add(
            _outer(np.where((fitted >= 0).all(axis=-1, keepdims=True), fitted, narrow)), scene
        )

    def draw_round(self, scene: Planes, sigma: float) -> None:
        """Add the points as Gaussians: of this deviation, besides their own width."""
        reach = min(int(4 * sigma) + 4, max(self._shape))
        steps = np.arange(-reach, reach + 1)
        offsets = np.array(list(product(steps, steps)))
        for batch in np.array_split(np.arange(len(self)), 1 + len(self) * len(offsets) // _BATCH):
            squares = np.sum((offsets - self.shifts[batch, np.newaxis]) ** 2, axis=-1)
            squares -= squares.min(axis=1, keepdims=True)
            light = np.exp(-squares / (2 * (sigma**2 + self.variances[batch, np.newaxis])))
            light *= (self.fluxes[batch] / light.sum(axis=1))[:, np.newaxis]
            np.add.at(scene.reshape(-1), around(self._centres[batch], offsets, self._shape), light)

    def weigh(self, precision: Planes) -> None:
        """Set the steps' lengths, from one over each pixel's variance."""
        size = self._curvatures.shape[1]
        for batch in np.array_split(
            np.arange(len(self)), 1 + len(self) * len(self._pairs) // _BATCH
        ):
            near = precision.reshape(-1)[around(self._centres[batch], self._offsets, self._shape)]
            self._curvatures[batch] = (near @ self._pairs).reshape(-1, size, size)
        # A point that is hardly observed moves little.
        self._curvatures += np.eye(size) * (1e-3 * self._curvatures[:, :1, :1] + 1e-20)

    def step(self, slope: Planes) -> None:
        """Take a step down `slope`, the data term's gradient in the scene."""
        near, axes = slope.reshape(-1)[self._places], self.shifts.shape[1]
        taps, by_shift, by_variance = _taps(self.shifts, self.variances[:, np.newaxis])

        def along(axis: int, changed: _Values) -> _Values:
            mixed = np.where(np.arange(axes)[:, np.newaxis] == axis, changed, taps)
            return np.einsum("ij,ij->i", near, _outer(mixed))

        widening = sum(along(axis, by_variance) for axis in range(axes))
        moving = (along(axis, by_shift) for axis in range(axes))
        gradient = np.stack([along(0, taps), *moving, widening], axis=1)
        # A variance at its bound, and pushed against it, takes no part in the step.
        held = np.where(widening > 0, self.variances <= 0, self.variances >= _MOST_VARIANCE)
        curvatures = self._curvatures.copy()
        curvatures[held, -1, :-1] = curvatures[held, :-1, -1] = gradient[held, -1] = 0
        move = -_DAMPING * np.linalg.solve(curvatures, gradient[..., np.newaxis])[..., 0]
        change = np.clip(move[:, 1:] / self.fluxes[:, np.newaxis], -0.15, 0.15)
        self.fluxes = np.clip(self.fluxes + move[:, 0], 0.6 * self.fluxes + 1e-9, 1.5 * self.fluxes)
        self.shifts = np.clip(self.shifts + change[:, :-1], -_MOST_SHIFT, _MOST_SHIFT)
        self.variances = np.clip(self.variances + change[:, -1], 0, _MOST_VARIANCE)


def share_shapes(layers: list[PointLayer]) -> None:
    """Give each star one place and width in all colours, by how well each colour knows them."""
    knowledge = np.array([layer.fluxes**2 * layer._curvatures[:, 0, 0] + 1e-30 for layer in layers])
    shares = knowledge / knowledge.sum(axis=0)
    shifts = np.einsum("cp,cpa->pa", shares, [layer.shifts for layer in layers])
    variances = np.einsum("cp,cp->p", shares, [layer.variances for layer in layers])
    for layer in layers:
        layer.shifts, layer.variances = shifts, variances
