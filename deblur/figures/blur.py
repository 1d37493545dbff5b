"""A blur as a picture, for --figure and the viewer."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.psf import Psf
from deblur.imaging.psf.defocus import DefocusMap
from deblur.imaging.psf.field import mosaic
from deblur.imaging.psf.varying import Varying

_MOST_CELLS = 512  # Of a map, along its longer side.


class Drawing(NamedTuple):
    values: NDArray[np.floating]
    """From zero up."""
    colours: str
    title: str

    @classmethod
    def of(cls, psf: Psf, varying: Varying | None = None) -> Self:
        """Draw a flat PSF, or what is used in its place."""
        if isinstance(varying, DefocusMap):
            step = -(-max(varying.radii.shape) // _MOST_CELLS)
            return cls(
                varying.radii[::step, ::step], "viridis", f"Radii, 0–{varying.widest:.1f} px"
            )
        if varying:
            return cls(mosaic(varying), "magma", "PSF field")
        side = max(psf.shape) + 2
        square = np.pad(psf, [((side - size) // 2, (side - size + 1) // 2) for size in psf.shape])
        return cls(square.clip(0), "magma", f"PSF, {psf.shape[1]}×{psf.shape[0]}")
