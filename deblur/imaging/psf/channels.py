"""A PSF that has an axis of channels, which could pass for a z stack."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_CHANNELS = 4
_ALIKE = 0.05  # The share of a channel's light that may lie elsewhere than in their mean.


def ends_in_channels(shape: tuple[int, ...]) -> bool:
    if len(shape) != 3 or shape[1] == shape[2]:  # Small square planes are a z stack.
        return False
    return shape[2] <= _MOST_CHANNELS < max(shape[:2]) and shape[0] > shape[2]


def channels_differ(psf: NDArray[Any]) -> bool:
    """Whether the channels of (rows, columns, channels) have other shapes, whatever their sums."""
    with np.errstate(all="ignore"):
        shares = psf / psf.sum(axis=(0, 1), dtype=np.float64)
        shares = shares[..., np.isfinite(shares).all(axis=(0, 1))]
    if shares.shape[2] < 2:
        return False
    moved = np.abs(shares - shares.mean(axis=2, keepdims=True)).sum(axis=(0, 1)) / 2
    return bool(moved.max() > _ALIKE)


def without_channels(psf: NDArray[Any], image: tuple[int, ...], axis: int | None) -> NDArray[Any]:
    """Return the one plane of a PSF that is laid out like a flat picture's channels."""
    flat = len(image) == 2 or (len(image) == 3 and (axis is not None or image[2] in (1, 3)))
    if psf.ndim != 3 or psf.dtype.kind not in "biuf" or not psf.size or not flat:
        return psf
    # With no axis named, a cube such as (3, 3, 3) may be a z stack for a volume.
    if (
        len(image) == 3
        and axis is not None
        and axis in range(-3, 3)
        and psf.shape[axis] in (1, image[axis])
    ):
        psf = np.moveaxis(psf, axis, 2)
    elif psf.shape[2] != 1 and not ends_in_channels(psf.shape):
        return psf
    if channels_differ(psf):
        raise ValueError(
            f"the PSF has {psf.shape[2]} channels that differ; restore each channel with its own"
        )
    return np.asarray(psf.mean(axis=2, dtype=np.float64))
