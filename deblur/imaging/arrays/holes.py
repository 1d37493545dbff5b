"""Pixels with no value, which are NaN."""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.types import Planes


def fill_missing(data: Planes, deep: bool = False) -> Planes:
    """Replace each NaN by the nearest value in its plane, which the last two axes span.

    A plane with no value becomes zero, or in a `deep` stack the nearest plane that has one.
    """
    filled = np.nan_to_num(data).reshape(-1, *data.shape[-2:])
    holes = np.isnan(data).reshape(filled.shape)
    pairs = [*zip(filled, holes, strict=True), *[(filled, holes.all(axis=(1, 2)))] * deep]
    for values, missing in pairs:
        if missing.any() and not missing.all():
            nearest = ndimage.distance_transform_edt(missing, None, False, return_indices=True)
            values[missing] = values[tuple(axis[missing] for axis in nearest)]
    return filled.reshape(data.shape)


def smoothly_filled(plane: Planes) -> Planes:
    """Fill each hole from a coarser copy, so that it adds no sharp edges of its own."""
    holes = np.isnan(plane)
    if holes.all() or not holes.any():
        return np.nan_to_num(plane)
    return np.where(holes, resampled(smoothly_filled(binned(plane, 2)), 2, plane.shape), plane)
