"""The sizes that follow from a 3-D PSF."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.padding import Padding, centred
from deblur.imaging.psf import Psf, extent
from deblur.imaging.psf.kernels import half_widths

_USUAL_ELONGATION = 2.7  # A PSF's length over its width, at a high aperture.
_Z_ASPECTS = 0.25, 12.0  # In pixels.
_MOST_DEEP_MARGIN, _MOST_SIDE_MARGIN = 12, 20  # On each side, unless the core itself needs more.
_WIDEST_MARGIN = 32
_LEAST_DEEP_MARGIN, _LEAST_SIDE_MARGIN = 1, 4


def z_aspect_of(psf: Psf, stated: float | None) -> float:
    """Return the distance between planes in pixels. Unless stated, the PSF's shape tells it."""
    deep, *across = half_widths(psf)
    return float(np.clip(stated or _USUAL_ELONGATION * np.mean(across) / deep, *_Z_ASPECTS))


class Geometry(NamedTuple):
    widths: NDArray[np.float64]
    """One lateral half width of the PSF, in voxels along each axis."""
    core: float
    """The product of the PSF's half widths: in proportion to the voxels that it cannot resolve."""
    focus: float
    """How much of the PSF's light is in its core: 1 for a Gaussian, far less with haze."""
    energy: float
    """Σh²."""
    margins: tuple[int, ...]

    @classmethod
    def of(cls, psf: Psf, z_aspect: float | None) -> Self:
        half = half_widths(psf)
        across = float(np.sqrt(half[1] * half[2]))
        core = float(np.prod(np.maximum(half, 0.7)))
        focus = min(float(psf.max()) * core * (np.pi / np.log(2)) ** 1.5, 1.0)
        reach = np.floor_divide(extent(psf), 2)
        # The canvas is periodic, and the wings must not carry much light across.
        sides = np.clip(reach[1:] // 2, _MOST_SIDE_MARGIN, _WIDEST_MARGIN)
        most = np.maximum((_MOST_DEEP_MARGIN, *sides), np.ceil(4 * half))
        least = _LEAST_DEEP_MARGIN, *(_LEAST_SIDE_MARGIN,) * 2
        margins = np.clip(reach, least, most).astype(int)
        widths = np.array([across / z_aspect_of(psf, z_aspect), across, across])
        return cls(widths, core, focus, float(np.sum(psf**2)), tuple(margins.tolist()))

    def narrowed(self, factors: list[int]) -> Self:
        """Limit the margins to what they would be in voxels that are `factors` times as large."""
        most = np.ceil(np.divide((_MOST_DEEP_MARGIN, *(_MOST_SIDE_MARGIN,) * 2), factors))
        most = np.maximum(most, _LEAST_SIDE_MARGIN).astype(int)
        return self._replace(margins=tuple(np.minimum(self.margins, most).tolist()))

    def padding(self, size: tuple[int, ...]) -> Padding:
        """Place a frame on its canvas."""
        return centred(size, np.add(size, np.multiply(2, self.margins)))
