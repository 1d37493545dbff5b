"""A picture's levels: its range, where it is clipped, and what it stays above."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.types import Planes

DARKEST = 20
"""In ranges. A zero that lies further down is an offset, and no camera's black."""

_DARK = 0.1  # As a share of the value range, above its dark end.
_DUSK, _LAMP = (0.18, 0.24), 0.97  # The same, for the median from night to day, and for a light.
_LEAST_LAMPS = 0.01  # As a share of the area. A range puts 0.1% above its top in any picture.


def normalised(values: NDArray[Any], offset: float, scale: float) -> Planes:
    """Return (values − offset) / scale in single precision, with NaN where that is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        wide = values.astype(np.result_type(values.dtype, np.float64), order="C")
        wide -= offset
        wide /= scale
        out = wide.astype(np.float32)
    # Beyond this a value is a marker for "no data", and its fourth power would overflow.
    out[~(np.abs(out) < 1e8)] = np.nan
    return out


def identical_channels(values: NDArray[Any]) -> bool:
    return all(np.array_equal(values[0], other, equal_nan=True) for other in values[1:])


def value_range(values: NDArray[Any]) -> tuple[float, float]:
    """Return the dark level and the contrast, ignoring a few hot or dead pixels."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if finite.size == 0:
        return 0.0, 0.0
    sample = finite[:: max(finite.size // 500_000, 1)]
    low, high = np.percentile(sample, (0.1, 99.9))
    if high == low:
        low, high = finite.min(), finite.max()
    return float(low), float(high - low)


def ceiling(plane: Planes) -> float:
    """Return the level at which a channel is clipped, if pixels pile up at its maximum."""
    top = np.fmax.reduce(plane, axis=None)
    piled = int(np.count_nonzero(plane == top))
    below = np.max(plane, where=plane < top, initial=-np.inf)
    return float(top) if piled >= max(4, 2 * int(np.count_nonzero(plane == below))) else np.inf


def floor(plane: Planes) -> float:
    """Return a level that the scene stays above, if it is bright things on a dark background.

    It does for stars and stained cells what positivity would, without trusting where zero is.
    """
    seen = plane[np.isfinite(plane)]
    background = float(np.median(seen[:: seen.size // 50_000 + 1])) if seen.size else np.inf
    return background - 2 * (background - float(seen.min())) if background < _DARK else -np.inf


def night(values: NDArray[Any], offset: float, scale: float) -> float:
    """From 0 to 1: how plainly a picture, channels first, is dark but for clipped lights."""
    sample = normalised(values[..., ::2, ::2], offset, scale)
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    if sample.size == 0 or np.mean(sample.max(axis=0) > _LAMP) < _LEAST_LAMPS:
        return 0.0
    return float(np.interp(np.median(sample.mean(axis=0)), _DUSK, (1, 0)))
