"""What a method is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.methods.settings import Settings
from deblur.optim import Result


@dataclass(frozen=True, eq=False)
class TileProblem:
    """Some channels of one tile. The arrays after `data` have one number for each.

    Under photon noise, and in a volume, the units are such that a value is its own variance, at the
    chosen strength. Otherwise they are such that the picture's range is from 0 to 1.
    """

    data: Planes
    """Channels first, with NaN for unobserved pixels."""
    zeros: Planes
    units: Planes
    """A value is zero + unit · data in the picture's own units. Both are in double precision."""
    ceilings: Planes
    """Where the data are clipped, or infinity."""
    floors: Planes
    """The scene stays above these, except where the data do not. They may be minus infinity."""
    settings: Settings
    calibration: Calibration
    threads: ThreadPool
    share: float = 1.0
    """Of the tile's work, for reports of progress."""

    @property
    def lowest(self) -> float:
        return float(np.fmin.reduce(self.data, None, initial=np.inf))

    @property
    def noise(self) -> float:
        """Of the Gaussian model, times the strength."""
        noise = self.calibration.noise / self.calibration.scale * self.settings.strength
        return min(max(noise, 2e-5), 10.0)  # Beyond these the weights leave single precision.

    @property
    def is_a_snapshot(self) -> bool:
        """Whether the PSF is a guess, and a camera has developed the picture."""
        settings = self.settings
        developed = self.calibration.bend or (settings.lossy and settings.tone_curve != "none")
        return settings.confidence is not None and bool(developed) and not self.calibration.photons

    def variance(self, channel: int, light: Planes) -> Planes:
        """Return the noise's variance at this light, whatever the strength."""
        calibration = self.calibration
        if not calibration.photons:
            return np.full_like(light, (calibration.noise / calibration.scale) ** 2)
        larger = self.units[channel] / calibration.photons[channel].camera.gain
        return np.divide(np.fmax(light, LEAST_MEAN), float(larger))


class Solution(NamedTuple):
    """The arrays have the shape and units of the problem's data."""

    scene: Planes
    blurred: Planes
    """The scene with its margin, blurred again. It is NaN where the method left the data out."""
    iterations: int
    progress: "Planes | Result"
    """What the last step changed in the blurred scene, or a solver's own account."""
    shown: Planes | None = None
    """The scene at the resolution asked for, if smoothing it would not give that."""
    rims: Mask | None = None
    """Where the method has smoothed bright rims away."""
    curtailed: bool = False
    """Whether it was stopped early, because the PSF does not explain the data."""
