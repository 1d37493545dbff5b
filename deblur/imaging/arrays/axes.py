"""Check a user's array, and find its channels."""

from typing import Any

import numpy as np

_MOST_CHANNELS = 4


def _unmasked(block: Any) -> Any:
    floats = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    return np.ma.filled(floats, np.nan)


def as_array(image: Any) -> Any:
    """Return a NumPy or Dask array of real numbers. Masked pixels become NaN."""
    if not is_lazy(image):
        image = _unmasked(image) if np.ma.isMaskedArray(image) else np.asarray(image)
    elif image.dtype.kind in "biuf":  # Dask does not always know that its blocks have masks.
        meta = _unmasked(np.empty((0,) * image.ndim, image.dtype))
        image = image.map_blocks(_unmasked, dtype=meta.dtype, meta=meta)
    if image.dtype.kind not in "biuf":
        raise ValueError(f"the image must hold real numbers, not {image.dtype}")
    if np.isnan(image.shape).any():
        raise ValueError("the Dask array's shape is unknown; call compute_chunk_sizes() first")
    if image.size == 0:
        raise ValueError(f"the image is empty: its shape is {image.shape}")
    return image.astype(np.float32) if image.dtype == bool else image


def has_data(image: Any) -> bool:
    """Whether an array in memory has any finite pixel."""
    return image.dtype.kind != "f" or bool(np.isfinite(image).any())


def is_lazy(image: Any) -> bool:
    """Whether this is a Dask array, without importing Dask."""
    return type(image).__module__.startswith("dask.")


def find_channel_axis(shape: tuple[int, ...], channel_axis: int | None) -> int | None:
    """Return the axis of the channels, or None for a 2-D picture."""
    if len(shape) == 2 and channel_axis is None:
        return None
    if len(shape) == 2:
        raise ValueError(f"channel_axis is {channel_axis}, but shape {shape} has no channels")
    if len(shape) != 3:
        raise ValueError(f"the image must be 2-D, or 3-D with a channel_axis, not shape {shape}")
    if channel_axis is None:
        if shape[2] in (1, 3) and min(shape[:2]) > _MOST_CHANNELS:
            return 2
        raise ValueError(
            f"the axes of shape {shape} are ambiguous: pass channel_axis, "
            "restore a stack one plane at a time, or give a 3-D PSF"
        )
    return _among(3, channel_axis)


def find_volume_channels(shape: tuple[int, ...], channel_axis: int | None) -> int | None:
    """Return the axis of a volume's channels, or None if it has only depth, rows and columns."""
    if len(shape) == 3 and channel_axis is None:
        if shape[2] <= _MOST_CHANNELS < min(shape[:2]):
            raise ValueError(
                f"shape {shape} looks like colour, but with a 3-D PSF it would be (depth, rows, "
                "columns): pass channel_axis"
            )
        return None
    if len(shape) != 4 or channel_axis is None:
        raise ValueError(f"a volume must be 3-D, or 4-D with a channel_axis, not shape {shape}")
    return _among(4, channel_axis)


def _among(count: int, axis: int) -> int:
    if not isinstance(axis, int | np.integer) or not -count <= axis < count:
        raise ValueError(f"channel_axis must be from {-count} to {count - 1}, not {axis!r}")
    return int(axis) % count


def channels_first(image: Any, axis: int | None) -> Any:
    """Return a view with the channels first."""
    return image[np.newaxis] if axis is None else np.moveaxis(image, axis, 0)


def like_input(planes: Any, axis: int | None) -> Any:
    """Undo `channels_first`."""
    return planes[0] if axis is None else np.moveaxis(planes, 0, axis)
