"""Shrink and enlarge flat pictures in single precision."""

import numpy as np
from PIL import Image

from deblur.imaging.arrays.types import Planes


def resampled(
    plane: Planes, scale: float, shape: tuple[int, ...], corner: tuple[float, ...] = (0, 0)
) -> Planes:
    """Return `shape` pixels of the plane zoomed by `scale`, from `corner` of the plane onwards."""
    top, left = corner
    bottom, right = (
        min(start + size / scale, end)
        for start, size, end in zip(corner, shape, plane.shape, strict=True)
    )
    image = Image.fromarray(np.ascontiguousarray(plane))
    box = left, top, right, bottom
    return np.array(image.resize((shape[1], shape[0]), Image.Resampling.LANCZOS, box))


def binned(plane: Planes, factor: int) -> Planes:
    """Average each square of `factor` pixels a side, leaving out NaN. The last ones may be cut."""
    if not np.isnan(plane).any():
        return np.array(Image.fromarray(np.ascontiguousarray(plane)).reduce(factor))
    share = binned(np.isfinite(plane).astype(np.float32), factor)
    share[share == 0] = np.nan
    return np.divide(binned(np.nan_to_num(plane), factor), share, out=share)
