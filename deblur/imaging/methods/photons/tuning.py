"""The constants of the photon solver. `benchmarks/fit_photons.py` fits them again."""

from dataclasses import dataclass

import numpy as np

from deblur.imaging.priors.curvature import Scale
from deblur.imaging.psf import Psf

_TYPICAL_ENERGY = 0.03


def relative_energy(psf: Psf) -> float:
    """Return Σh² over that of a typical PSF. One with little energy passes little detail."""
    return float(np.sum(psf**2)) / _TYPICAL_ENERGY


@dataclass(frozen=True)
class PhotonTuning:
    """Lengths and thresholds are in √photons; each `_energy` is a power of `relative_energy`."""

    fine_weight: float = 0.07
    fine_power: float = 0.5
    fine_rounding: float = 0.03
    fine_slope_share: float = 0.3
    coarse_weight: float = 0.031
    coarse_power: float = 0.8
    coarse_rounding: float = 0.02
    coarse_slope_share: float = 0.0
    weight_energy: float = 0.5
    calm: float = 0.01
    """δ: the activity at which the weight stops rising."""

    smooth_boost: float = 4.0
    """Bright areas with no texture are held up to this many times harder again."""
    smooth_texture: float = 0.08
    smooth_light: float = 300.0
    """In photons."""

    momentum_delay: float = 2.0
    """Step k has a momentum of k / (k + this)."""
    start_threshold: float = 1.5
    """Details of the data below this many deviations are left out of the start."""

    point_significance: float = 8.0
    """The signal-to-noise ratio that makes a peak."""
    point_contrast: float = 10.0
    """A peak is this many times higher than its rim is rough,"""
    point_compactness: float = 0.06
    """and no ray from it keeps this share of its height."""
    point_core: float = 0.6
    point_reach: float = 2.0
    """The radii of a peak's core and rim, in FWHM."""
    layer_significance: float = 15.0
    point_width: float = 0.75
    width_stderrs: float = 1.0
    """A peak is a point if its variance is under `point_width` (pixels²) plus this many errors."""

    core_error: float = 0.02
    wing_error: float = 0.5
    """The shares of a star's light by which the PSF may be wrong."""
    reset_reach: float = 0.05
    """The draft is discarded where a peak's light exceeds the noise over this."""

    kept_weight: float = 0.7
    """The share of the curvature prior that stays on beside the blocks and groups."""
    block_rho: float = 0.8
    block_threshold: float = 1.4
    block_energy: float = -0.3
    rho_energy: float = 0.1
    group_rho: float = 0.6
    group_threshold: float = 0.55
    group_kept_weight: float = 0.3
    group_share: float = 0.7
    users_sigma: float = 0.4
    """The noise that a user's denoiser is told of, at typical energy."""

    def scales(self, psf: Psf) -> tuple[Scale, Scale]:
        """Return the curvature prior's fine and coarse scale."""
        factor = relative_energy(psf) ** self.weight_energy
        fine = self.fine_power, self.fine_rounding, self.fine_slope_share
        coarse = self.coarse_power, self.coarse_rounding, self.coarse_slope_share
        return Scale(self.fine_weight * factor, *fine), Scale(self.coarse_weight * factor, *coarse)
