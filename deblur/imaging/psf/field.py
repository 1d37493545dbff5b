"""A PSF that changes over the frame, given on a grid of places."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import interpolate

from deblur.imaging.psf.kernels import Psf, extent, prepare_psf

_Values = NDArray[np.float64]

_SHOWN = 0.02  # Of a peak. A drawing leaves out wings that are fainter.
_UNEVEN = 2.5  # The widest gap between places over the narrowest. Beyond it a cubic swings wildly.


def _reals(name: str, values: ArrayLike) -> _Values:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"a field's {name} must be one array, with rows of one size") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"a field's {name} must be real numbers, not {array.dtype}")
    return array.astype(np.float64)


def _positions(name: str, values: ArrayLike) -> _Values:
    places = _reals(name, values)
    if places.ndim != 1 or not places.size:
        raise ValueError(f"a field's {name} must be a list of positions, not shape {places.shape}")
    if not np.isfinite(places).all() or (np.diff(places) <= 0).any():
        raise ValueError(f"a field's {name} must be finite, and each larger than the last")
    return places


def _shares(nodes: _Values, place: float) -> _Values:
    """Return each node's share at a place, by a spline. Beyond the last node nothing changes."""
    gaps = np.diff(nodes)
    degree = min(len(gaps), 3)
    if degree and gaps.max() > _UNEVEN * gaps.min():
        degree = 1
    spline = interpolate.make_interp_spline(nodes, np.eye(len(nodes)), degree)
    return np.asarray(spline(np.clip(place, nodes[0], nodes[-1])))


@dataclass(frozen=True, eq=False, init=False)
class PsfField:
    """PSFs that were measured on a grid of places, for `restore` and `restore_file`.

    Between the places they are interpolated, and beyond the outermost ones they stay as they are.

    Parameters
    ----------
    psfs
        Of shape (len(rows), len(columns), h, w). Each is centred at index ``size // 2``, and is
        normalised for you.
    rows, columns
        The places, in pixels of the picture, in rising order.
    frame
        The (rows, columns) of the picture that it was measured on. With it, a picture of another
        size is refused; without it, only one that does not hold all the places.
    """

    psfs: _Values = field(repr=False)
    rows: _Values
    columns: _Values
    frame: tuple[int, int] | None

    def __init__(
        self, psfs: ArrayLike, rows: ArrayLike, columns: ArrayLike, frame: ArrayLike | None = None
    ) -> None:
        kernels = _reals("psfs", psfs)
        own: dict[str, Any] = {
            "rows": _positions("rows", rows),
            "columns": _positions("columns", columns),
        }
        grid = len(own["rows"]), len(own["columns"])
        if kernels.ndim != 4 or kernels.shape[:2] != grid:
            raise ValueError(
                f"a field's psfs must have the shape ({grid[0]}, {grid[1]}, h, w) "
                f"for its rows and columns, not {kernels.shape}"
            )
        for at in np.ndindex(grid):
            try:
                prepare_psf(kernels[at])
            except ValueError as error:
                raise ValueError(f"in the field's psfs[{at[0]}, {at[1]}], {error}") from None
        kernels /= np.abs(kernels).max(axis=(2, 3), keepdims=True)
        own["psfs"] = kernels / kernels.sum(axis=(2, 3), keepdims=True)
        for name, array in own.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        size = None if frame is None else _reals("frame", frame)
        if size is not None and (
            size.shape != (2,) or not all(n >= 1 and n.is_integer() for n in size)
        ):
            raise ValueError("a field's frame must be two whole numbers: its rows and its columns")
        object.__setattr__(self, "frame", None if size is None else tuple(map(int, size)))
        if self.frame:
            check_frame(self, self.frame)

    def at(self, row: float, column: float) -> Psf:
        """Return the PSF at a place, in the shape of the field's own."""
        shares = np.outer(_shares(self.rows, row), _shares(self.columns, column))
        # A spline overshoots, and no light is darker than the darkest that was measured.
        psf = np.maximum(np.tensordot(shares, self.psfs, 2), self._darkest)
        return np.asarray(psf / psf.sum())

    @cached_property
    def _darkest(self) -> _Values:
        return np.minimum(self.psfs.min(axis=(0, 1)), 0)


def check_frame(field: PsfField, size: tuple[int, ...]) -> None:
    """Refuse a picture of (rows, columns) that the field cannot have been measured on."""
    picture = f"this picture is {size[1]}x{size[0]}"
    if field.frame not in (None, tuple(size)):
        assert field.frame
        rows, columns = field.frame
        raise ValueError(f"the PSF field was measured on a {columns}x{rows} frame, and {picture}")
    for name, places, length in ("rows", field.rows, size[0]), ("columns", field.columns, size[1]):
        if places[0] < -1 or places[-1] > length:
            span = f"{places[0]:g} to {places[-1]:g}"
            raise ValueError(f"the PSF field's {name} run from {span}, and {picture}")


def central_psf(field: PsfField) -> Psf:
    """Return the PSF in the middle of the frame, or of the places if the frame is not known."""
    middle = [(places[0] + places[-1]) / 2 for places in (field.rows, field.columns)]
    return prepare_psf(field.at(*((np.array(field.frame) - 1) / 2 if field.frame else middle)))


def sharpest_psf(field: PsfField) -> Psf:
    """Return the PSF that lets the most detail through."""
    kernels = field.psfs.reshape(-1, *field.psfs.shape[2:])
    return prepare_psf(kernels[np.einsum("kyx,kyx->k", kernels, kernels).argmax()])


def widest_extent(field: PsfField) -> tuple[int, ...]:
    """Return the largest `extent` along each axis."""
    kernels = field.psfs.reshape(-1, *field.psfs.shape[2:])
    return tuple(np.max([extent(kernel) for kernel in kernels], axis=0).tolist())


def mosaic(field: PsfField, most: int = 5) -> Psf:
    """Return PSFs from all over the field side by side, each with a peak of 1, to look at."""
    grids = (np.linspace(p[0], p[-1], min(len(p), most)) for p in (field.rows, field.columns))
    rows, columns = grids
    psfs = np.array([[field.at(row, column) for column in columns] for row in rows]).clip(0)
    psfs /= psfs.max(axis=(2, 3), keepdims=True)
    lit = np.argwhere(psfs.max(axis=(0, 1)) > _SHOWN) - np.array(psfs.shape[2:]) // 2
    reach = int(np.abs(lit).max()) + 1
    psfs = np.pad(psfs, [(0, 0), (0, 0), (reach, reach), (reach, reach)])
    down, across = (slice(size // 2 - reach, size // 2 + reach + 1) for size in psfs.shape[2:])
    return np.block([list(row) for row in psfs[:, :, down, across]])
