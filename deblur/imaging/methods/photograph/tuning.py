"""The solver's fitted numbers, and the weights that they give for one picture.

They were fitted on 13 crops of scikit-image's pictures, nine kernels and noise from 0.005 to 0.04.
benchmarks/refit.py fits them again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.imaging.psf import Psf
from deblur.imaging.psf.shake import echo_extent

# The units of the power laws. They are not fitted: a change here only rescales the numbers below.
_TYPICAL_NOISE = 0.025  # As a share of the value range.
_TYPICAL_ENERGY = 0.03  # Σh².

# The stages' lengths trade time for quality, so they are chosen and not fitted.
BLOCK_STEPS, GROUP_STEPS, USERS_STEPS = 16, 12, 12
# For a user's denoiser: the last level, in deviations; the first over that; and the factor on ρ.
# They are a compromise between scikit-image's total variation and non-local means.
_USERS_SIGMA, _USERS_FALL, _USERS_RHO = 0.5, 1.5, 1.5
_FEWEST_EDGE_STEPS = 14
_EDGE_STEPS_PER_PIXEL, _FREE_LENGTH = 2, 8  # For each pixel of the PSF beyond this length.
_LONGEST = 48  # Pixels. A longer PSF is treated as one of this length.


@dataclass(frozen=True)
class Tuning:
    """Each rho is an ADMM penalty, over the data term's weight. Powers and factors have no unit."""

    # Stage 1, the differences.
    edge_level: float = 0.13
    """Differences below this share of the value range shrink to zero."""
    edge_rho: float = 0.011
    """At typical noise and energy."""
    edge_noise_power: float = 1.44
    edge_energy_power: float = 0.4
    heavy_start_length: float = 10
    """Pixels. A longer PSF starts from an edge rho that is heavier in proportion."""
    first_step_factor: float = 5
    """On the edge rho of the first step, which is a plain Tikhonov solve."""
    loose_rho: float = 0.054
    """Of the split with the data, for a PSF of up to `loose_length` pixels."""
    loose_length: float = 20
    loose_length_power: float = 0.7

    # Stages 2 and 3.
    data_rho: float = 0.18
    prior_rho: float = 0.07
    """Of the split with a prior's result, at typical noise and energy."""
    prior_rho_energy_power: float = 0.5
    deviation_energy_power: float = 0.15
    """A prior sees noise of deviation noise / √prior_rho, times the energy to this power."""

    # Stage 2, the blocks.
    block_threshold: float = 1.85
    """In those deviations, at the last step."""
    block_threshold_start: float = 1.46
    """The factor on it at the first step. It falls geometrically to 1."""
    block_rho_start: float = 0.3
    """The factor on prior_rho at the first step. It rises geometrically to 1."""
    block_edge_level: float = 0.2
    """The factor on stage 1's level."""
    block_edge_rho: float = 2.0
    """The factor on stage 1's rho."""

    # Stage 3, the groups.
    group_threshold: float = 0.38
    """In deviations, for a grey picture."""
    group_colour_threshold: float = 0.55
    group_edge_level: float = 0.1
    """The factor on stage 1's level."""
    group_edge_rho: float = 0.3
    """The factor on stage 1's rho."""
    group_share: float = 0.85
    """Of the result where there is detail. Stage 2's result makes up the rest."""
    group_detail: float = 0.1
    """The detail, in block thresholds, at which that share is halved."""
    group_detail_sigma: float = 3
    """Pixels. Detail is what a Gaussian filter of this width removes."""

    # Colour. Its differences are fainter than brightness in most pictures, so are held tighter.
    colour_noise_factor: float = 0.75
    """Joining n channels divides the noise by this times √n."""
    colour_edge_power: float = 0.4
    """A channel's squared differences are weighed by its faintness to this power."""
    colour_block_power: float = 0.06
    """A channel's block threshold is raised by its faintness to this power."""


class Weights(NamedTuple):
    """The priors' weights: power laws in the noise and in the PSF's energy Σh².

    A PSF with little energy passes little detail, so the same prior would smooth it more.
    """

    edge_steps: int
    """The length of stage 1. A long PSF has a wide margin, whose errors echo until it settles."""
    loose_rho: float
    """Of the split with the data in stage 1. A loose one lets the margin move quickly."""
    edge_level: float
    """Differences below this shrink to zero."""
    edge_rho: float
    first_edge_rho: float
    """Where stage 1 starts: low noise and long PSFs converge faster from a heavy weight."""
    prior_rho: float
    """Of the split with the result of the block or group prior."""
    block_threshold: float
    group_threshold: float
    deviation: float
    """Of the noise that a prior sees."""
    tuning: Tuning

    @classmethod
    def choose(cls, noise: float, psf: Psf, channels: int, tuning: Tuning) -> "Weights":
        """`noise` is a share of the value range."""
        colour, t = channels > 1, tuning
        level = noise / _TYPICAL_NOISE / (t.colour_noise_factor * channels**0.5 if colour else 1)
        energy = float(np.sum(psf**2)) / _TYPICAL_ENERGY
        prior_rho = t.prior_rho * level * energy**t.prior_rho_energy_power
        deviation = noise / prior_rho**0.5 * energy**t.deviation_energy_power
        length = min(max(echo_extent(psf)), _LONGEST)

        def edge_rho(level: float) -> float:
            return t.edge_rho * level**t.edge_noise_power * energy**t.edge_energy_power

        return cls(
            edge_steps=max(_EDGE_STEPS_PER_PIXEL * (length - _FREE_LENGTH), _FEWEST_EDGE_STEPS),
            loose_rho=t.loose_rho * min(t.loose_length / length, 1) ** t.loose_length_power,
            edge_level=t.edge_level * noise / _TYPICAL_NOISE / level,
            edge_rho=edge_rho(level),
            first_edge_rho=edge_rho(max(level, 1)) * max(length / t.heavy_start_length, 1),
            prior_rho=prior_rho,
            block_threshold=t.block_threshold * deviation,
            group_threshold=(t.group_colour_threshold if colour else t.group_threshold) * deviation,
            deviation=deviation,
            tuning=tuning,
        )

    def for_a_denoiser(self, steps: int) -> tuple[list[float], list[float]]:
        """Return the noise level and ρ of each step. The level falls, and ρ σ² stays."""
        factors = np.geomspace(_USERS_FALL, 1, steps + 1)[1:]
        sigmas = _USERS_SIGMA * self.deviation * factors
        return sigmas.tolist(), (_USERS_RHO * self.prior_rho / factors**2).tolist()
