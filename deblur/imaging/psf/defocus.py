"""Defocus that changes with depth: the radius of a disk at each place."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.types import Planes, Region
from deblur.imaging.psf.formulas import disk_psf
from deblur.imaging.psf.kernels import Psf

CELL = 4
"""The side of the squares that have one radius, in pixels."""


def disk_or_point(radius: float) -> Psf:
    return disk_psf(radius) if radius else np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class DefocusMap:
    radii: Planes = field(repr=False)
    """In pixels, for each cell. It is zero where the picture is to stay as it is."""
    typical: float
    widest: float
    """The median and the largest radius out of focus, in the whole picture."""
    corner: tuple[int, ...] = (0, 0)
    """The first pixel's place in the first cell."""

    @classmethod
    def of(cls, radii: Planes) -> Self:
        typical = float(np.median(radii[radii > 0])) if radii.any() else 0.0
        return cls(radii, typical, float(radii.max()))

    def within(self, region: Region) -> Self:
        """Return the map of a part of the picture."""
        spans = [(p.start + at, p.stop + at) for p, at in zip(region, self.corner, strict=True)]
        cells = tuple(slice(start // CELL, -(-stop // CELL)) for start, stop in spans)
        return replace(self, radii=self.radii[cells], corner=tuple(a % CELL for a, _ in spans))

    def on_pixels(self, cells: NDArray[Any], size: tuple[int, ...]) -> NDArray[Any]:
        """Spread a value for each cell over a picture of this size."""
        (top, left), (rows, columns) = self.corner, size
        return cells.repeat(CELL, 0).repeat(CELL, 1)[top : top + rows, left : left + columns]

    def describe(self) -> str:
        if not self.widest:
            return "no defocus found: the picture is sharp, or shows no detail"
        low, high = np.percentile(self.radii[self.radii > 0], (5, 95))
        span = f"{low:.1f}" if low == high else f"{low:.1f} to {high:.1f}"
        return (
            f"found defocus in {100 * np.mean(self.radii > 0):.3g}% of the picture, "
            f"mostly with a radius of {span} pixels; what is sharp stays as it is"
        )
