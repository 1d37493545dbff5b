"""A smoothed ℓ0 on the singular values of groups of similar patches.

A group Y is shrunk to Y − (I + PPᵀ/t²)⁻¹Y, with P the same patches in the previous estimate. That
is one reweighting step for Σ log(1 + sᵢ²/t²), and it needs no singular value decomposition.
"""

from functools import partial

import numpy as np
from numpy import float32 as single
from numpy import uintp as index
from numpy.typing import NDArray

from deblur._jit import inlined, simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes

_PATCH = 6
_GROUP = 32
_SEARCH = 32  # The side of the window of candidates.
_STRIDE = 4
_REGROUP = 4  # Patches are matched again after this many steps.
_PLACES = _SEARCH * _SEARCH
SMALLEST_SIDE = _SEARCH + _PATCH

_Members = NDArray[np.int32]  # For each group, its patches' corners as row · width + column.


@inlined
def _anchors(size: int, phase: int, top: int, end: int) -> list[int]:
    last = size - _PATCH
    return [p for p in range(top, min(end, last + 1)) if p % _STRIDE == phase or p in (0, last)]


@inlined
def _cutoff(keys: _Members) -> int:
    """Return a value with exactly a group's worth of the distinct keys at or below it."""
    low, high = 0, 2**31 - 1
    while True:
        middle, count = np.int32((low + high) // 2), np.int32(0)
        for place in range(_PLACES):
            count = np.int32(count + np.int32(keys[place] <= middle))
        if count == _GROUP or low >= high:
            return int(middle)
        low, high = (int(middle) + 1, high) if count < _GROUP else (low, int(middle) - 1)


@simd_kernel
def _match(plane: Planes, phase: int, top: int, end: int) -> _Members:
    """Find the nearest patches to each anchor patch that starts in these rows."""
    height, width = plane.shape
    rows, columns = _anchors(height, phase, top, end), _anchors(width, phase, 0, width)
    members = np.empty((len(rows) * len(columns), _GROUP), np.int32)
    distances = np.empty(_PLACES, single)
    keys, flat, group = distances.view(np.int32), plane.ravel(), 0
    for y in rows:
        for x in columns:
            y0 = max(min(y - _SEARCH // 2, height - _PATCH + 1 - _SEARCH), 0)
            x0 = max(min(x - _SEARCH // 2, width - _PATCH + 1 - _SEARCH), 0)
            distances[:] = 1e-12
            for i in range(_PATCH):
                own = index((y + i) * width + x)
                a, b, c = flat[own], flat[own + index(1)], flat[own + index(2)]
                d, e, f = flat[own + index(3)], flat[own + index(4)], flat[own + index(5)]
                for down in range(_SEARCH):
                    row, out = flat[(y0 + down + i) * width + x0 :], distances[down * _SEARCH :]
                    for k in range(_SEARCH):
                        total = (row[k] - a) ** 2 + (row[k + 1] - b) ** 2 + (row[k + 2] - c) ** 2
                        total += (row[k + 3] - d) ** 2 + (row[k + 4] - e) ** 2
                        out[k] += total + (row[k + 5] - f) ** 2
            # Positive floats sort as their bits do. The place in the low bits makes keys distinct.
            for place in range(_PLACES):
                keys[place] = keys[place] & (2**31 - _PLACES) | place
            keys[(y - y0) * _SEARCH + x - x0] = 0  # The anchor is always in its own group.
            cutoff, found = _cutoff(keys), 0
            for place in range(_PLACES):
                if keys[place] <= cutoff and found < _GROUP:
                    members[group, found] = (y0 + place // _SEARCH) * width + x0 + place % _SEARCH
                    found += 1
            group += 1
    return members


@inlined
def _gather(image: Planes, corners: _Members, patches: Planes, mean: Planes) -> None:
    """Copy out the group's patches, one to a row, less their mean."""
    channels, height, width = image.shape
    flat = image.reshape(-1)
    mean[:] = 0
    for k in range(_GROUP):
        patch = patches[k]
        for c in range(channels):
            for i in range(_PATCH):
                source = index((c * height + i) * width + corners[k])
                target = index((c * _PATCH + i) * _PATCH)
                for j in range(_PATCH):
                    patch[target + index(j)] = flat[source + index(j)]
        for p in range(mean.size):
            mean[p] += patch[p]
    for k in range(_GROUP):
        patch = patches[k]
        for p in range(mean.size):
            patch[p] -= mean[p] * single(1 / _GROUP)


@simd_kernel
def _invert(matrix: Planes, pivot_row: Planes, others: Planes) -> None:
    """Gauss-Jordan in place, for a positive definite matrix. LAPACK's overhead is larger here."""
    size = pivot_row.size
    for i in range(size):
        pivot = single(1) / matrix[i, i]
        for j in range(size):
            others[j] = single(j != i)
            pivot_row[j] = pivot * (matrix[i, j] if j != i else single(1))
        for k in range(size):
            factor = matrix[k, i]
            for j in range(size):  # A constant bound would be unrolled and not vectorised.
                matrix[k, j] = matrix[k, j] * others[j] - factor * pivot_row[j]
        for j in range(size):
            matrix[i, j] = pivot_row[j]


@simd_kernel
def _residues(
    image: Planes, pilot: Planes, members: _Members, threshold: float
) -> tuple[int, Planes]:
    """Sum what shrinkage takes from each patch, with the weights as one more channel.

    Returns the first row that the groups touch, and the sums from there on.
    """
    channels, _, width = image.shape
    top = members.min() // width
    height = members.max() // width + _PATCH - top
    sums = np.zeros((channels + 1, height, width), single)
    flat, length = sums.reshape(-1), channels * _PATCH * _PATCH
    patches, residues = np.empty((_GROUP, length), single), np.empty((_GROUP, length), single)
    gram, mean = np.empty((_GROUP, _GROUP), single), np.empty(length, single)
    scratch = np.empty((2, _GROUP), single)
    for corners in members:
        _gather(pilot, corners, patches, mean)
        np.dot(patches, patches.T, gram)
        # The second term keeps the matrix positive definite in single precision.
        shift = single(threshold**2 + 1e-6 * np.trace(gram))
        for k in range(_GROUP):
            gram[k, k] += shift
        _invert(gram, scratch[0], scratch[1])
        _gather(image, corners, patches, mean)
        np.dot(gram, patches, residues)
        # Simple groups count more.
        weight = single(1 / max(_GROUP + 1 - shift * np.trace(gram), 1))
        scale = weight * shift
        for k in range(_GROUP):
            residue, corner = residues[k], corners[k] - top * width
            for i in range(_PATCH):
                for c in range(channels):
                    target = index((c * height + i) * width + corner)
                    source = index((c * _PATCH + i) * _PATCH)
                    for j in range(_PATCH):
                        flat[target + index(j)] += scale * residue[source + index(j)]
                target = index((channels * height + i) * width + corner)
                for j in range(_PATCH):
                    flat[target + index(j)] += weight
    return top, sums


class GroupPrior:
    """A `Denoiser`. Patches are matched in x's first channel, and P starts at `pilot`."""

    def __init__(self, pilot: Planes, threshold: float, threads: ThreadPool) -> None:
        self._pilot, self._threads = pilot, threads
        self._threshold = threshold * (_PATCH + _GROUP**0.5)  # Noise alone reaches about this far.
        self._members: dict[int, _Members] = {}

    def _regroup(self, guide: Planes, round_: int) -> None:
        match = partial(_match, guide, (2 * round_ + round_ // 2) % _STRIDE)
        self._members = dict(
            self._threads.bands(lambda top, end: (top, match(top, end)), len(guide))
        )

    def __call__(self, noisy: Planes, estimate: Planes, step: int) -> Planes:
        """Return the picture with each group's small singular values suppressed."""
        if step % _REGROUP == 0:
            self._regroup(estimate[0], step // _REGROUP)
        total = np.zeros((noisy.shape[0] + 1, *noisy.shape[1:]), np.float32)
        for top, sums in self._threads.bands(
            lambda top, _: _residues(noisy, self._pilot, self._members[top], self._threshold),
            noisy.shape[1],
        ):
            total[:, top : top + sums.shape[1]] += sums
        self._pilot = noisy - total[:-1] / total[-1]
        return self._pilot
