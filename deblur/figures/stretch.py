"""The display stretch of scientific pictures: linear in the faint light, logarithmic above it."""

from typing import NamedTuple, Self

import numpy as np

from deblur.files.picture import Pixels

_BLACK, _WHITE = 0.1, 99.99  # Percentiles. Stars are rare, so white is set high.
_MEAN_GREY = 0.2  # The mean light is lifted to here, if a linear scale leaves it darker.
_SOFTENINGS = np.geomspace(3, 1e-4, 120)  # The first is as good as linear.
_MOST_SAMPLES = 1_000_000


class Stretch(NamedTuple):
    """Maps a value to asinh(share / softening) / asinh(1 / softening), so white to 1."""

    black: float
    contrast: float
    """White less black. A value's share is its part of this."""
    softening: float
    """The share up to which the scale is about linear."""

    @classmethod
    def measure(cls, values: Pixels) -> Self:
        """Choose a stretch that shows both the faint and the bright among these values."""
        sample = np.asarray(values.flat[:: values.size // _MOST_SAMPLES | 1], np.float64)
        sample = sample[np.isfinite(sample)]
        if sample.size == 0:
            return cls(0.0, 1.0, _SOFTENINGS[0])
        black, white = map(float, np.percentile(sample, (_BLACK, _WHITE)))
        contrast = white - black or float(sample.max()) - black or 1.0
        mean = np.clip((sample - black) / contrast, 0, 1).mean()
        greys = np.arcsinh(mean / _SOFTENINGS) / np.arcsinh(1 / _SOFTENINGS)
        return cls(black, contrast, float(_SOFTENINGS[np.abs(greys - _MEAN_GREY).argmin()]))

    def adjusted(self, faint: float, white: float) -> Self:
        """Lift faint light, and raise white, each by so many powers of ten."""
        return self._replace(
            contrast=self.contrast * 10**white, softening=self.softening / 10 ** (faint + white)
        )

    def __call__(self, values: Pixels) -> Pixels:
        """Return brightnesses from 0 to 1. NaN stays NaN."""
        shares = np.clip((values.astype(np.float64) - self.black) / self.contrast, 0, 1)
        return np.asarray(np.arcsinh(shares / self.softening) / np.arcsinh(1 / self.softening))
