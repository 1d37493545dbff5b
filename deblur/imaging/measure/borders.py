"""The constant border that registration leaves. Unlike the picture, it has no noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Mask, Planes

_SHORTEST_RUN = 8
_CHANCE = 1e-9  # Of a run of equal values that is taken for a border.


def from_each_edge(planes: NDArray[Any]) -> list[NDArray[Any]]:
    """Return four views whose last axis runs inwards from an edge."""
    turned = planes.swapaxes(-1, -2)
    return [planes, planes[..., ::-1], turned, turned[..., ::-1]]


def _runs(equal: Mask) -> NDArray[np.intp]:
    """Return how many of the first values along the last axis are true."""
    return np.where(equal.all(axis=-1), equal.shape[-1], equal.argmin(axis=-1))


def border_value(windows: Planes, stepped: bool) -> float | None:
    """Return the value of a constant border, if the windows of one channel show one.

    With `stepped`, the picture must meet it in a step that no blur has softened. Otherwise it is
    enough that the picture is noisy.
    """
    views = from_each_edge(windows.reshape(-1, *windows.shape[-2:]))
    if min(windows.shape[-2:]) < 2 * _SHORTEST_RUN:
        return None
    starts = np.concatenate(
        [view[..., :_SHORTEST_RUN].reshape(-1, _SHORTEST_RUN) for view in views]
    )
    values, counts = np.unique(starts[(starts == starts[:, :1]).all(axis=1), 0], return_counts=True)
    if values.size == 0:
        return None
    value, beyond = values[counts.argmax()], []
    for view in views:
        lines = view.reshape(-1, view.shape[-1])
        runs = _runs(lines == value)
        ended = np.flatnonzero((runs > 0) & (runs <= lines.shape[1] - _SHORTEST_RUN))
        beyond.append(lines[ended[:, np.newaxis], runs[ended, np.newaxis] + range(_SHORTEST_RUN)])
    inside = np.nan_to_num(np.concatenate(beyond).astype(np.float64))
    if len(inside) < _SHORTEST_RUN or value >= np.nanmax(windows):  # That is saturation.
        return None
    # Where light is scarce, or the background is clipped, the picture itself is full of the value.
    if np.mean(inside[:, 1:] == value) ** (2 * _SHORTEST_RUN) > _CHANCE:
        return None
    # Things that rise gently from a floor which fills most of the picture lie on a clipped ground.
    floor = value <= np.nanmin(windows) and np.mean(windows == value) > 0.5
    step = np.median(np.abs(inside[:, 1] - value))
    abrupt = step > 8 * np.median(np.abs(inside[:, 2] - inside[:, 1]))
    noisy = np.mean(np.diff(inside) == 0) < 0.5
    return float(value) if abrupt or (noisy and not (stepped or floor)) else None


def find_border(values: NDArray[Any], value: float) -> Mask:
    """Return the runs of `value` from one channel's edges that are long, or touch long ones."""
    equal, long, reached = values == value, *np.zeros((2, *values.shape), bool)
    for lines, sure, marks in zip(*map(from_each_edge, (equal, long, reached)), strict=True):
        runs = _runs(lines)[..., np.newaxis]
        marks |= np.arange(lines.shape[-1]) < runs
        sure |= (np.arange(lines.shape[-1]) < runs) & (runs >= 2 * _SHORTEST_RUN)
    in_plane = ndimage.generate_binary_structure(2, 1)[(np.newaxis,) * (values.ndim - 2)]
    return ndimage.binary_propagation(long, in_plane, reached) if long.any() else long


def with_fringe(border: Mask) -> Mask:
    """Add the pixels beside a border, which resampling has mixed with it."""
    return ndimage.maximum_filter(border, 3, axes=(-2, -1)) if border.any() else border


def blank_planes(values: NDArray[Any]) -> Mask:
    """Return which planes are one value that is darker than the rest, as registration leaves."""
    flat = (values == values[..., :1, :1]).all(axis=(-2, -1))
    others = values[~flat][:, ::2, ::2] if flat.any() else np.empty(0)
    others = others[np.isfinite(others)].astype(np.float64)
    return flat & (values[..., 0, 0] < (np.percentile(others, 0.1) if others.size else -np.inf))


def without_border(windows: NDArray[Any], value: float | None) -> NDArray[Any]:
    if value is None:
        return windows
    return np.where(with_fringe(find_border(windows, value)), np.nan, windows)
