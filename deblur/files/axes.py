"""What a picture's pages are, and how large its pixels are."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LENGTH, ANGLE = "µm", "arcsec"

_MICROMETRES = {
    **dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "\\u03bcm", "micron", "micrometer"), 1.0),
    **dict.fromkeys(("micrometre", "\\xb5m", "\ufffdm"), 1.0),
    **dict.fromkeys(("å", "\\u00c5", "angstrom"), 1e-4),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
    **dict.fromkeys(("in", "inch", "inche"), 25_400.0),
    "pm": 1e-6,
}
# Dots per inch that programs write when they know none: for a screen, and for a print.
_SCREEN_DPI = (1, 25.4, 72, 96, 100, 144)
_PRINT_DPI = (150, 180, 200, 240, 300, 350)


class Spacing(NamedTuple):
    """The distance between neighbouring samples along each axis; None where it is not stated."""

    z: float | None = None
    y: float | None = None
    x: float | None = None
    unit: str = LENGTH
    """`LENGTH` or `ANGLE`."""
    nominal: bool = False
    """Whether it is a usual size for a print, and so may be no measurement."""

    @property
    def is_microscopic(self) -> bool:
        """Whether these can be lengths at a microscope's sample."""
        return self.unit == LENGTH and not self.nominal

    def overridden(self, pixel: float | None, z_step: float | None) -> "Spacing":
        """Return this spacing with whatever a user has stated instead, in micrometres."""
        if not (pixel or z_step):
            return self
        z, y, x = self.steps(3) if self.is_microscopic else (None,) * 3
        return Spacing(z_step or z, pixel or y, pixel or x)

    def steps(self, ndim: int) -> tuple[float | None, ...]:
        """Return the steps along the last `ndim` of depth, rows and columns."""
        return (self.z, self.y, self.x)[3 - ndim :]


class Series(NamedTuple):
    """A run of pages that form one array."""

    axes: str = ""
    """A letter for each axis over the pages, the slowest first: C for channel, Z for depth, T for
    time, P for phases or angles, and I where the file does not say. None has length 1."""
    shape: tuple[int, ...] = ()
    spacing: Spacing = Spacing()

    @classmethod
    def of(cls, axes: str, shape: tuple[int, ...], spacing: Spacing) -> "Series":
        """Leave out the axes of length 1, and call every other letter I."""
        pairs = zip(axes, shape, strict=True)
        kept = [(axis if axis in "CZT" else "I", size) for axis, size in pairs if size > 1]
        return cls("".join(axis for axis, _ in kept), tuple(size for _, size in kept), spacing)

    def grid(self, depth: str = "Z") -> NDArray[np.intp]:
        """Return the numbers of its pages by (all other axes, channel, depth).

        The depth is the last axis whose letter is in `depth`. An absent axis has length 1.
        """
        numbers = np.arange(math.prod(self.shape)).reshape(*self.shape, 1, 1)
        ndim = len(self.shape)
        channel = self.axes.index("C") if "C" in self.axes else ndim
        plane = max((i for i, axis in enumerate(self.axes) if axis in depth), default=ndim + 1)
        numbers = np.moveaxis(numbers, (channel, plane), (-2, -1))
        return numbers.reshape(-1, *numbers.shape[-2:])


def positive(value: Any) -> float | None:
    """Return what a header holds as a positive, finite number, or None if it is not one."""
    try:
        return float(value) if 0 < float(value) < math.inf and value is not True else None
    except (TypeError, ValueError):
        return None


def micrometres(value: Any, unit: Any) -> float | None:
    """Convert a length. Return None unless the value is positive and the unit is a length."""
    size, scale = positive(value), _MICROMETRES.get(str(unit).strip().lower().removesuffix("s"))
    return size * scale if size and scale else None


def flat_spacing(y: float | None, x: float | None) -> Spacing:
    """Return a pixel's size in micrometres, unless it is a placeholder such as 72 dpi."""

    def among(usual: tuple[float, ...]) -> bool:
        return any(math.isclose(25_400 / (x or 1), dpi, rel_tol=0.015) for dpi in usual)

    if not (x and y) or among(_SCREEN_DPI):
        return Spacing()
    return Spacing(None, y, x, nominal=among(_PRINT_DPI))
